import type { VNode } from "preact";
import type { Level, Rule } from "../../../../../shared/api/groups.ts";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";

export function RuleFields({ rule }: { rule?: Rule }): VNode {
  return (
    <>
      <Field
        name="pattern"
        label="Pattern"
        hint="Such as site/~/#, where ~ is the device's name, + one level, # any levels, * any text and +{clientid} the client id."
        initial={rule?.pattern}
        required
      />
      <Field
        name="level"
        label="Level"
        initial={rule?.level}
        options={[
          ["read", "read: subscribe"],
          ["write", "write: publish and subscribe"],
          ["none", "none: neither"],
        ]}
      />
    </>
  );
}

/** The rule that the fields hold. It may not have the pattern of one of the group's `others`. */
export function ruleOf({ text }: Values, others: Rule[] = []): Rule {
  const pattern = text("pattern");
  const same = others.find((it) => it.pattern === pattern);
  if (!same) return { pattern, level: text("level") as Level };
  throw new FieldError(
    "pattern",
    `The group has this pattern already, as “${same.level}”. Edit that rule.`,
  );
}
