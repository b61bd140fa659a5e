// What a file may say, but probably does not mean.
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import { warningOf } from "../../../shared/api/rule-warnings.ts";
import { type Comparison, pathInFile } from "./differences.ts";
import type { Remark } from "./faults.ts";
import { groupsJoined } from "./obstacles.ts";

export function* warningsAbout({ held, wanted, groups }: Comparison): Generator<Remark> {
  for (const [name, rules] of wanted.groups) {
    for (const [at, rule] of rules.entries()) {
      const message = warningOf(rule);
      if (message) yield { path: ["tenants", held.name, "groups", name, at, rule.level], message };
    }
  }
  for (const [name, path] of groupsJoined(held.name, wanted)) {
    if (!wanted.groups.get(name)?.length && !held.groups.has(name))
      yield { path, message: `there is no group "${name}", so it gives its members no right` };
  }
  for (const group of groups) {
    if (!isImportedGroup(group.name) || !group.before || !group.after) continue;
    const message = "an import named this group after its rules, and expects to find them there";
    yield { path: pathInFile(group), message };
  }
}
