import type { Rule } from "../../api/groups.ts";

const writable = (...patterns: string[]): Rule[] =>
  patterns.map((pattern) => ({ pattern, level: "write" }));

export const ROOT_GROUP = "root";

/** The groups that every tenant has until it changes them. They need no record, so no set-up. */
export const BUILT_IN: ReadonlyMap<string, Rule[]> = new Map([
  [ROOT_GROUP, writable("*")],
  [
    "user",
    writable(
      "USER CHANGE PASSWORD : ~ *",
      "USER REMOVE : ~",
      "USER LIST GROUPS : ~",
      "GEN TOKEN",
      "USER HAS ACCESS TO : ~ *",
    ),
  ],
]);
