import type { VNode } from "preact";
import type { Group, Rule } from "../../../../../shared/api/groups.ts";
import { call, ifUnchanged } from "../../api.ts";
import { Action } from "../forms/action.tsx";
import type { Edited } from "../forms/conflict.tsx";
import { FieldError } from "../forms/faults.ts";
import { Field } from "../forms/field.tsx";
import type { Values } from "../forms/form.tsx";
import { RuleFields, ruleOf } from "./rule-fields.tsx";

/** What goes with a group, whichever way it is removed. */
export const GROUP_LOSS =
  "Every device leaves it, and gateways lose the right to preload it. This cannot be undone.";

/** Edit and Remove for one rule. Another operator may have changed or removed it by the time of a save. */
export function RuleActions({ edits, rule }: { edits: Edited<Group>; rule: Rule }): VNode {
  const { pattern } = rule;
  const own = ({ rules }: Group): Rule | undefined => rules.find((it) => it.pattern === pattern);
  const isLast = (group: Group): boolean => !!own(group) && group.rules.length === 1;

  function save(values: Values, group: Group): Promise<Group> {
    const old = own(group);
    const edited = ruleOf(
      values,
      group.rules.filter((it) => it !== old),
    );
    const rules = old
      ? group.rules.map((it) => (it === old ? edited : it))
      : [...group.rules, edited];
    return call("PUT", edits.path, { rules }, ifUnchanged(group));
  }

  async function remove({ text }: Values, group: Group): Promise<boolean> {
    if (isLast(group) && !text("whole"))
      throw new FieldError("whole", "Tick this, or cancel and edit the rule instead.");
    await call("PATCH", edits.path, { pattern, level: null }, ifUnchanged(group));
    return isLast(group);
  }

  return (
    <>
      <Action
        label="Edit"
        subject={pattern}
        submit="Save"
        done="Rule saved."
        edits={edits}
        onSubmit={save}
      >
        {(group) => (
          <>
            <RuleFields rule={own(group) ?? rule} />
            {!own(group) && <p>The group no longer has this rule. Saving adds yours.</p>}
          </>
        )}
      </Action>
      <Action
        label="Remove"
        subject={pattern}
        done={(whole) => (whole ? "Group deleted." : "Rule removed.")}
        danger
        edits={edits}
        onSubmit={remove}
      >
        {(group) =>
          isLast(group) ? (
            <>
              <p>This is the last rule, so the group goes too. {GROUP_LOSS}</p>
              <Field name="whole" label="Delete the group too" type="checkbox" />
            </>
          ) : (
            <p>
              {own(group)
                ? "The group's other rules will decide in its place."
                : "It has gone already."}
            </p>
          )
        }
      </Action>
    </>
  );
}
