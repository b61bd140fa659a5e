import type { VNode } from "preact";
import { importedOrigin } from "../../../../../shared/api/group-name.ts";
import type { Group, Rule } from "../../../../../shared/api/groups.ts";
import { warningOf } from "../../../../../shared/api/rule-warnings.ts";
import { call, ifUnchanged, pathOf } from "../../api.ts";
import { Action } from "../forms/action.tsx";
import type { View } from "../forms/conflict.tsx";
import { Text } from "../values/text.tsx";
import { type Counts, MemberCount } from "./members.tsx";
import { GROUP_LOSS, RuleActions } from "./rule-actions.tsx";
import { RuleFields, ruleOf } from "./rule-fields.tsx";

const TONES = { write: "good", read: "", none: "bad" };

function Warning({ rule }: { rule: Rule }): VNode | null {
  const warning = warningOf(rule);
  return warning ? (
    <p class="callout warn" role="status">
      {warning}
    </p>
  ) : null;
}

function view({ rules }: Group): View {
  return { Rules: rules.map(({ level, pattern }) => `${level} ${pattern}`) };
}

interface Props {
  tenant: string;
  group: Group;
  isDefault: boolean;
  counts?: Counts;
}

export function GroupCard({ tenant, group, isDefault, counts }: Props): VNode {
  const { name, rules } = group;
  const path = pathOf(tenant, "groups", name);
  const origin = importedOrigin(name, isDefault);
  const members = <MemberCount tenant={tenant} group={name} of={counts} />;
  const edits = { path, record: group, view };
  return (
    <section class="card" aria-label={`Group ${name}`}>
      <div class="heading">
        <h2>{name}</h2>
        <div class="actions">
          <Action
            label="Add rule"
            submit="Add"
            done="Rule saved."
            edits={edits}
            onSubmit={(values, seen) =>
              call("PATCH", path, ruleOf(values, seen.rules), ifUnchanged(seen))
            }
          >
            <RuleFields />
          </Action>
          <Action
            label="Delete"
            subject={name}
            done="Group deleted."
            danger
            edits={edits}
            onSubmit={(_, seen) => call("DELETE", path, undefined, ifUnchanged(seen))}
          >
            <p>Its rules go. {GROUP_LOSS}</p>
            <p>{members}</p>
          </Action>
        </div>
      </div>
      <p class="quiet">
        {isDefault && "Default: new devices join it. "}
        {origin && `Imported from ${origin}. `}
        {members}
      </p>
      <ul class="rules">
        {rules.map(({ pattern, level }) => (
          <li key={pattern}>
            <span class={`badge ${TONES[level]}`}>{level}</span>
            <code>
              <Text of={pattern} />
            </code>
            <RuleActions edits={edits} rule={{ pattern, level }} />
            <Warning rule={{ pattern, level }} />
          </li>
        ))}
      </ul>
    </section>
  );
}
