// Makes a run's writes, each on the condition that its record is as the plan read it.
import * as z from "zod";
import { type Condition, withEtag } from "../../../shared/api/etags.ts";
import { sameJson } from "../../../shared/canonical-json.ts";
import { ChangedMeanwhile, editable, isChanged } from "../conditional.ts";
import { call, type RemoteOptions } from "../remote.ts";
import type { Difference } from "./differences.ts";
import { speltAsHeld } from "./settings.ts";

export function nameOf({ of, tenant, name }: Difference): string {
  return `the ${of.type} "${name}"${of.section ? ` of "${tenant}"` : ""}`;
}

function changedMeanwhile(step: Difference): ChangedMeanwhile {
  return new ChangedMeanwhile(
    `somebody else has changed ${nameOf(step)} since the plan was made; run the command again to see a new plan`,
  );
}

/** Gives a function that makes one write. Functions that `areOld` pass over its condition. */
export function writer(
  options: RemoteOptions,
  areOld: boolean,
): (step: Difference) => Promise<void> {
  /** The ETags that this run's own writes have left, by path. */
  const written = new Map<string, string | undefined>();

  /** The plan saw no ETag for a new tenant's built-in groups, nor for any record of 0.3.0. */
  async function readAgain(step: Difference, path: string): Promise<Condition> {
    const current = await editable(options, step.name, path, step.of.answer).read();
    const settings = current && (step.of.settingsOf(current) as object);
    const spelt = Array.isArray(settings)
      ? settings
      : settings && speltAsHeld(settings, step.before as object | undefined);
    if (!sameJson(spelt, step.before)) throw changedMeanwhile(step);
    return current ? { ifMatch: current.etag } : { ifNew: true };
  }

  return async (step) => {
    const { of, tenant, name, held, before, after } = step;
    const path = `/v1/tenants/${tenant}${of.section ? `/${of.section}/${name}` : ""}`;
    const ifMatch = written.has(path) ? written.get(path) : held?.etag;
    const isSure = !areOld && (ifMatch || !before);
    const condition = isSure ? { ifMatch, ifNew: !before } : await readAgain(step, path);
    try {
      if (!after)
        return await call(options, { method: "DELETE", path, condition, answer: z.undefined() });
      const [body, answer] = [of.bodyOf?.(after, before) ?? after, withEtag(z.object({}))];
      const put = { method: "PUT", path, body, condition, answer, tagged: true };
      written.set(path, (await call(options, put)).etag);
    } catch (error) {
      throw isChanged(error) ? changedMeanwhile(step) : error;
    }
  };
}
