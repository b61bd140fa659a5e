import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { DOUBT } from "../../api.ts";
import { plural } from "../../format.ts";
import { session } from "../../session.ts";
import { Dialog } from "../forms/dialog.tsx";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import { Form, type Values } from "../forms/form.tsx";
import { UnknownGroup } from "../groups/groups-field.tsx";
import { Lacking } from "../tables/lacking.tsx";
import { Text } from "../values/text.tsx";
import { close, current, type Job, preview, remaining, run, stop } from "./job.ts";
import { Outcomes } from "./outcomes.tsx";

type Props = { job: Job };

function Buttons({ of }: { of: Record<string, (() => unknown) | false> }): VNode {
  return (
    <div class="actions">
      {Object.entries(of).map(
        ([label, press]) =>
          press && (
            <button key={label} type="button" onClick={press}>
              {label}
            </button>
          ),
      )}
    </div>
  );
}

function Reading({ job }: Props): VNode {
  const { error, entries } = job;
  return (
    <>
      {error ? (
        <p class="callout bad" role="alert">
          The devices could not all be read, so nothing was changed. <Text of={error.message} />
        </p>
      ) : (
        <p aria-busy="true">
          Reading {plural(entries.size, "device")} so far. Nothing changes yet.
        </p>
      )}
      <Buttons of={{ Cancel: () => close(job), "Try again": !!error && (() => preview(job)) }} />
    </>
  );
}

function Preview({ job }: Props): VNode {
  const { change, joinsUnknownGroup } = job;
  const { length } = remaining(job);

  // The number is typed, since a button is pressed without reading.
  async function confirm({ text }: Values): Promise<void> {
    if (change.final && text("count").replaceAll(",", "") !== `${length}`)
      throw new FieldError("count", "That is not the number. Nothing was changed.");
    void run(job);
  }

  if (length === 0)
    return (
      <>
        <Outcomes job={job} />
        <p>There is nothing to change.</p>
        <Buttons of={{ Close: () => close(job) }} />
      </>
    );
  return (
    <Form
      submit={change.order(plural(length, "device"))}
      danger={change.final}
      onSubmit={confirm}
      onCancel={() => close(job)}
    >
      <Outcomes job={job} />
      {joinsUnknownGroup && <UnknownGroup name={change.joins ?? ""} />}
      <p class={change.final ? "callout bad" : undefined}>{change.effect}</p>
      {"query" in job.scope && (
        <p>A device that comes to match after this preview is left alone.</p>
      )}
      {change.final && (
        <Field name="count" label={`Type the number of devices that will be ${change.done}`} />
      )}
    </Form>
  );
}

function Running({ job }: Props): VNode {
  const [done, total] = job.progress;
  const isStopping = job.stage === "stopping";
  return (
    <>
      <progress aria-label="Progress" value={done} max={total} />
      <p>
        {done.toLocaleString("en")} of {plural(total, "device")} done.{" "}
        <span aria-live="polite">
          {isStopping ? "Stopping, once the request under way has ended." : "Keep this tab open."}
        </span>
      </p>
      <Buttons of={{ Stop: () => stop(job) }} />
    </>
  );
}

function Ended({ job }: Props): VNode {
  const { error } = job;
  const { length } = remaining(job);
  const isRefused = [...job.entries.values()].some(({ outcome }) => outcome === "refused");
  const { key } = session.use();
  return (
    <>
      {length === 0 ? (
        <p class={`callout ${isRefused ? "warn" : "good"}`} role="status">
          {isRefused ? "Finished, but some were refused." : "Finished."}
        </p>
      ) : (
        <p class={`callout ${error ? "bad" : "warn"}`} role="alert">
          {error ? "Broke off" : "Stopped"} with {plural(length, "device")} left.{" "}
          {error && <Text of={error.message.replace(DOUBT, "").trim()} />} What was changed stays
          so, and it is safe to send the rest again.
        </p>
      )}
      <Outcomes job={job} />
      <Buttons
        of={{ Close: () => close(job), "Retry the rest": length > 0 && !!key && (() => run(job)) }}
      />
    </>
  );
}

const VIEWS = {
  reading: Reading,
  preview: Preview,
  running: Running,
  stopping: Running,
  ended: Ended,
};

function JobDialog({ job }: Props): VNode {
  const { change, scope, stage, unreadable } = job;
  const View = VIEWS[stage];
  const top = useRef<HTMLParagraphElement>(null);
  // Each stage is read from its top, and a key that is pressed twice meets no button.
  useLayoutEffect(() => top.current?.focus(), [View]);
  return (
    <Dialog
      title={change.order("devices")}
      insistent={View === Running || (View === Ended && remaining(job).length > 0)}
      onClose={() => close(job)}
    >
      <p ref={top} class="scope" tabIndex={-1}>
        <Text of={scope.words} />
      </p>
      <Lacking records={unreadable.length > 0 ? unreadable : undefined} />
      <View job={job} />
    </Dialog>
  );
}

/** The mass change that is under way, if there is one. */
export function MassChangeDialog(): VNode | null {
  const { job } = current.use();
  return job ? <JobDialog job={job} /> : null;
}
