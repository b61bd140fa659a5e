import { chunks } from "../../../shared/chunks.ts";
import { printable } from "../terminal/output.ts";
import type { PlanReport } from "./report.ts";

const write = (text: string): boolean => process.stdout.write(text);

function writeList(name: string, items: object[]): void {
  write(`\n    "${name}": [`);
  for (const [at, some] of chunks(items, 1000).entries()) {
    const lines = some.map((it) => `\n      ${printable(JSON.stringify(it))}`);
    write(`${at > 0 ? "," : ""}${lines.join(",")}`);
  }
  write(items.length > 0 ? "\n    ]," : "],");
}

/**
 * Prints a command's summary as JSON, with its plan under `plan`. Each change is one line, and no
 * text of the whole is made. `start` ends what the caller has already printed of the object.
 */
export function printWithPlan(summary: object, plan: PlanReport | undefined, start = "{"): void {
  const fields = JSON.stringify(summary, null, 2).slice(1, -2);
  write(start + fields.split("\n").map(printable).join("\n"));
  if (plan) {
    write(',\n  "plan": {');
    writeList("changes", plan.changes);
    writeList("missing", plan.missing);
    write(`\n    "partial": ${plan.partial}\n  }`);
  }
  write("\n}\n");
}
