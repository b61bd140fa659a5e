import type { ComponentChildren, VNode } from "preact";
import type { CredentialActivity } from "../../../../../shared/api/activity.ts";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { type Page, pathOf, withQuery } from "../../api.ts";
import { type Loading, useGet } from "../../load.ts";
import { explain } from "../../reasons.ts";
import { link } from "../../route.ts";
import { Loaded } from "../layout/loaded.tsx";
import { PagedTable } from "../tables/paged-table.tsx";
import { List } from "../values/list.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";
import { Status } from "./status.tsx";

interface Props {
  tenant: string;
  page: Loading<Page<Credential>>;
  empty: ComponentChildren;
  /** What stands before a device's name, such as a box to select it. */
  mark?(device: Credential): ComponentChildren;
}

/** A page of devices, with when each was last allowed and refused. */
export function DeviceTable({ tenant, page, empty, mark }: Props): VNode {
  const ids = page.data?.items.map(({ id }) => id).join();
  const activity = useGet<Page<CredentialActivity & { id: string }>>(
    ids ? withQuery(pathOf(tenant, "activity", "credentials"), { ids }) : undefined,
  );
  const seen = new Map(activity.data?.items.map((it) => [it.id, it]));

  function lastRefusal({ id }: Credential): VNode {
    const refusal = seen.get(id)?.lastRefusal;
    return (
      <>
        {refusal && `${explain(refusal.reason).label}, `}
        <Time at={refusal?.at} />
      </>
    );
  }

  return (
    <>
      {activity.error && <Loaded from={activity}>{() => null}</Loaded>}
      <PagedTable
        page={page}
        keyOf={({ id }) => id}
        columns={{
          Name: (it) => (
            <div class="marked">
              {mark?.(it)}
              <a href={link(tenant, `devices/${it.id}`)}>
                <Text of={nameOf(it)} />
              </a>
            </div>
          ),
          Status: (it) => <Status of={it} />,
          "Last seen": ({ id }) => <Time at={seen.get(id)?.lastAllowedAt} />,
          "Last refusal": lastRefusal,
          Expires: ({ notAfter }) => <Time at={notAfter} none="No end" />,
          Kind: ({ type }) => type,
          Groups: ({ groups }) => <List of={groups} />,
        }}
        empty={empty}
      />
    </>
  );
}
