import { statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Journal } from "../../infra/bridge/leases/journal.ts";
import { pause } from "../../shared/time.ts";
import { defer, quickFolder } from "../support/cleanup.ts";

test("a journal that is emptied stays so, though a sync was under way", async () => {
  const path = join(quickFolder(), "leases");
  const journal = new Journal(path);
  defer(() => journal.close());
  journal.replace([]);
  journal.append([{ grant: 1 }], { durably: false });
  journal.discard();
  await pause(100);
  expect(statSync(path).size).toBe(0);
});
