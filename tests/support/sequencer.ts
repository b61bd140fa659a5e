import { BaseSequencer } from "vitest/node";

/** The longest files, in order. Vitest knows their times only after a run in this checkout. */
const LONGEST = [
  "cli/package",
  "hooks/rabbitmq",
  "e2e/leases",
  "store/dynamodb",
  "store/migration",
  "preload/model",
  "cli/package-one-file",
  "faults/damage-model",
  "faults/limits",
  "hooks/rabbitmq-4",
  "faults/folders",
  "e2e/workerd",
  "e2e/lambda",
  "bridge/versions",
  "leases/model",
  "console/devices",
  "site/manual",
  "leases/operating",
  "plugins/mosquitto",
  "plugins/xrootd",
  "console/flows",
  "faults/outages",
  "e2e/workerd-kv",
  "bridge/another-feed",
  "e2e/node",
  "cli/backup",
  "audit/crashes",
  "preload/member-index",
];

function rank({ moduleId }) {
  const at = LONGEST.findIndex((name) => moduleId.endsWith(`/tests/${name}.test.ts`));
  return at < 0 ? LONGEST.length : at;
}

/** Starts the longest files first, so that the run does not end with one worker still busy. */
export class LongestFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}
