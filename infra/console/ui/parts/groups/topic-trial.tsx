import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { TopicTrialResult } from "../../../../../shared/api/groups.ts";
import { type ApiError, call, pathOf, type Query } from "../../api.ts";
import type { Loading } from "../../load.ts";
import { here, replace, route } from "../../route.ts";
import { reload, revision } from "../../state.ts";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import { Form, type Values } from "../forms/form.tsx";
import { listOf } from "../forms/lists.ts";
import { Loaded } from "../layout/loaded.tsx";
import { Text } from "../values/text.tsx";

const LEVELS: [string, string][] = [
  ["write", "Publish"],
  ["read", "Subscribe"],
];

interface Outcome extends TopicTrialResult {
  /** Set if no device has the name, which then only stands for `~`. */
  isImagined?: true;
}

async function tryTopic(
  tenant: string,
  { user: device, groups, ...question }: Query,
): Promise<Outcome> {
  const trial = { ...question, groups: groups ? listOf(`${groups}`) : undefined };
  const ask = (who: object): Promise<Outcome> =>
    call("POST", pathOf(tenant, "topic-trials"), { ...trial, ...who });
  try {
    return await ask({ device });
  } catch (error) {
    const { status, message } = error as ApiError;
    if (status === 400 || !message.startsWith("device: ")) throw error;
    if (status === 404 && groups) return { ...(await ask({ username: device })), isImagined: true };
    const why =
      status === 404
        ? "No device has that name or id."
        : "Several devices have that name. Give an id.";
    throw new FieldError("user", why);
  }
}

function Verdict({ of }: { of: Outcome }): VNode {
  const { allowed, granted, unusable, unknownGroups = [], isImagined, group, rule } = of;
  return (
    <>
      <p class={`callout ${allowed ? "good" : "bad"}`}>
        <strong>{allowed ? "Allowed" : "Denied"}.</strong>{" "}
        {unusable && `The device is ${unusable.replaceAll("_", " ")}, so it can use no topic. `}
        {rule ? (
          <>
            The rule{" "}
            <code>
              {rule.level} <Text of={rule.pattern} />
            </code>{" "}
            of the group <Text of={group} />{" "}
            {unusable ? `would ${granted ? "grant" : "refuse"} this one.` : "decided."}
          </>
        ) : (
          "No rule of these groups matches the topic."
        )}
      </p>
      {unknownGroups.map((name) => (
        <p key={name} class="callout warn">
          There is no group “<Text of={name} />
          ”.
        </p>
      ))}
      {isImagined && <p class="callout warn">No device has that name, so it only stands for ~.</p>}
    </>
  );
}

/**
 * A form that tries a topic against the rules, and shows which rule decides. Its inputs are kept in
 * the address, so that it can be shared. It runs again when a rule changes.
 */
export function TopicTrial({ tenant }: { tenant: string }): VNode {
  const { query, visit } = route.use();
  const { topic, user, clientId, groups, level = "write" } = query;
  const [outcome, setOutcome] = useState<Loading<Outcome>>({});
  const current = revision.use();
  useEffect(() => {
    let wanted = true;
    setOutcome({});
    if (topic)
      tryTopic(tenant, { topic, level, user, clientId, groups }).then(
        (data) => wanted && setOutcome({ data }),
        (error: Error) => wanted && setOutcome({ error }),
      );
    return () => {
      wanted = false;
    };
  }, [tenant, topic, user, clientId, groups, level, current]);

  async function run({ text }: Values): Promise<void> {
    // The last answer must not stand beside a question that is refused.
    replace(here({ topic: undefined }));
    if (!text("user") && !text("groups"))
      throw new FieldError("user", "Name a device, or some groups.");
    const names = ["topic", "level", "user", "clientId", "groups"];
    const asked = Object.fromEntries(names.map((name) => [name, text(name) || undefined]));
    await tryTopic(tenant, asked);
    replace(here(asked));
    reload();
  }

  return (
    <section class="card">
      <h2>Try this topic</h2>
      <Form key={visit} submit="Try" inline harmless onSubmit={run}>
        <Field name="topic" label="Topic" initial={topic} required />
        <Field name="level" label="Action" options={LEVELS} initial={level} />
        <Field name="user" api="device username" label="Device" initial={user} />
        <Field name="clientId" label="Client id" initial={clientId} />
        <Field name="groups" label="Groups, if not its own" initial={groups} />
      </Form>
      <div aria-live="polite">
        {topic && <Loaded from={outcome}>{(it) => <Verdict of={it} />}</Loaded>}
      </div>
    </section>
  );
}
