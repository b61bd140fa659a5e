import type { VNode } from "preact";
import type { MemberCounts } from "../../../../../shared/api/groups.ts";
import { addMemberCounts, type Members } from "../../../../../shared/api/member-counts.ts";
import { get } from "../../api.ts";
import { plural } from "../../format.ts";
import { link } from "../../route.ts";
import { Text } from "../values/text.tsx";

/** The parts that are counted. Each is a request, which a cloud bills. */
const PARTS = 5;

export interface Counts {
  byGroup: Map<string, Members>;
  isWhole: boolean;
}

export async function countMembers(path: string): Promise<Counts> {
  const byGroup = new Map<string, Members>();
  let [after, isReadable]: [string | undefined, boolean] = [undefined, true];
  for (let parts = 0; parts < PARTS; parts++) {
    const part: MemberCounts = await get(path, { after });
    addMemberCounts(byGroup, part);
    isReadable &&= !part.unreadable;
    after = part.next;
    if (after === undefined) return { byGroup, isWhole: isReadable };
  }
  return { byGroup, isWhole: false };
}

/** How many members a group has, as a link to them. */
export function MemberCount(props: { tenant: string; group: string; of?: Counts }): VNode {
  const { tenant, group, of } = props;
  const { count = 0, example } = of?.byGroup.get(group) ?? {};
  let words = plural(count, "member");
  if (!of?.isWhole) words = count > 0 ? `At least ${words}` : "Members";
  return (
    <>
      <a href={link(tenant, "devices", { group })}>{words}</a>
      {example && (
        <>
          {count > 1 || !of?.isWhole ? ", such as " : ": "}
          <Text of={example} />
        </>
      )}
    </>
  );
}
