import type { VNode } from "preact";
import type { Group } from "../../../../shared/api/groups.ts";
import type { Tenant } from "../../../../shared/api/tenants.ts";
import { create, pathOf } from "../api.ts";
import { useGet, usePage } from "../load.ts";
import { Action } from "../parts/forms/action.tsx";
import { Field } from "../parts/forms/field.tsx";
import type { Values } from "../parts/forms/form.tsx";
import { GroupCard } from "../parts/groups/group-card.tsx";
import { countMembers } from "../parts/groups/members.tsx";
import { RuleFields, ruleOf } from "../parts/groups/rule-fields.tsx";
import { TopicTrial } from "../parts/groups/topic-trial.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { Loaded } from "../parts/layout/loaded.tsx";
import { Lacking } from "../parts/tables/lacking.tsx";
import { useEmptyText } from "../parts/tables/paged-table.tsx";
import { Pager } from "../parts/tables/pager.tsx";

export function Groups({ tenant }: { tenant: string }): VNode {
  const page = usePage<Group>(pathOf(tenant, "groups"));
  const defaults = useGet<Tenant>(pathOf(tenant)).data?.defaultGroups;
  const countsPath = pathOf(tenant, "member-counts");
  const counts = useGet(countsPath, undefined, countMembers);
  const empty = useEmptyText("No groups. Add one to grant topics.", page.data?.next);
  const add = (values: Values): Promise<void> =>
    create(pathOf(tenant, "groups", values.text("name")), { rules: [ruleOf(values)] });
  return (
    <>
      <Heading title="Groups">
        <Action label="Add group" submit="Add" done="Group added." primary onSubmit={add}>
          <Field name="name" label="Name" required />
          <RuleFields />
        </Action>
      </Heading>
      <p class="lead">
        Within a group the longest matching pattern wins. Across groups, any grant wins.
      </p>
      <TopicTrial tenant={tenant} />
      <Loaded from={page}>
        {({ items, next, unreadable }) => (
          <>
            <Lacking records={unreadable} />
            {items.length === 0 && !unreadable && <p class="empty">{empty}</p>}
            <div class="columns">
              {items.map((group) => (
                <GroupCard
                  key={group.name}
                  tenant={tenant}
                  group={group}
                  isDefault={!!defaults?.includes(group.name)}
                  counts={counts.path === countsPath ? counts.data : undefined}
                />
              ))}
            </div>
            <Pager next={next} />
          </>
        )}
      </Loaded>
    </>
  );
}
