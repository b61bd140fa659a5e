import { ACTIVITY } from "../../shared/activity/limits.ts";
import { foldActivity } from "../../shared/auth/activity/fold.ts";
import { createRecorder } from "../../shared/auth/activity/recorder.ts";
import { memoryLog, tempStore, testApp } from "./app.ts";
import { defer } from "./cleanup.ts";

/** An instance that keeps activity. It writes when the test says so, or before it is read. */
export function recordingApp({
  store = tempStore(),
  clock = { time: Date.now() },
  push,
  writesFail,
} = {}) {
  const commits = [];
  const faults = {};
  async function commit(writes) {
    await faults.commit?.();
    commits.push(writes);
    return store.commit(writes);
  }
  const now = () => clock.time;
  const activity = createRecorder({ store: { ...store, commit }, now, log: memoryLog() });
  const app = testApp({ store, clock, activity, push, writesFail });
  return Object.assign(app, {
    activity,
    activityCommits: commits,
    activityFaults: faults,
    async fold() {
      await activity.write();
      while (await foldActivity(app));
    },
    batch: (checks) => app.must("POST", "/v1/batch", { checks }),
    of: (credential) => app.must("GET", `${app.pathOf(credential)}/activity`),
    overview: (tenant = "default") => app.must("GET", `/v1/tenants/${tenant}/activity`),
    gateways: async (tenant = "default") =>
      (await app.must("GET", `/v1/tenants/${tenant}/gateways`)).items,
  });
}

export function totals({ counts }) {
  const sum = (result) => counts.reduce((all, step) => all + step[result], 0);
  return { allow: sum("allow"), deny: sum("deny"), unavailable: sum("unavailable") };
}

export function setActivityLimits(changed) {
  const before = { ...ACTIVITY };
  defer(() => Object.assign(ACTIVITY, before));
  Object.assign(ACTIVITY, changed);
}
