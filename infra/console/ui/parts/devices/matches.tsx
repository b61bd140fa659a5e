import type { VNode } from "preact";
import { useEffect, useMemo, useState } from "preact/hooks";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { getFull, type Page, pathOf, type Query } from "../../api.ts";
import { useCan } from "../../can.ts";
import { type Loading, usePage } from "../../load.ts";
import { here, replace, route } from "../../route.ts";
import { SelectionBar, useSelection } from "../mass-changes/selection.tsx";
import { Lacking } from "../tables/lacking.tsx";
import { Pager } from "../tables/pager.tsx";
import { countOf, Total, useCount } from "./count.tsx";
import { DeviceTable } from "./device-table.tsx";
import { conditionsOf, type Filter, useQuery } from "./filter.ts";

/** The most requests for one page. A rare filter can get many answers with no match in them. */
const REQUESTS_PER_PAGE = 4;

interface Found extends Page<Credential> {
  /** What it was read for, since the last page stays on show while the next one loads. */
  query: Query;
  after?: string;
  isShort: boolean;
}

async function readFull(path: string, query: Query): Promise<Found> {
  const page = await getFull<Credential>(path, REQUESTS_PER_PAGE);
  const given = new URLSearchParams(path.split("?")[1]);
  const isShort = page.next !== undefined && page.items.length < Number(given.get("limit"));
  return { ...page, after: given.get("after") ?? undefined, query, isShort };
}

function noneFor(filter: Filter): string {
  const { length } = conditionsOf(filter);
  if (length === 0) return "No devices yet. Add one, or bring a whole fleet with tollgate import.";
  return length === 1 && filter.q
    ? "No name in this tenant starts like that. Check the spelling and the case."
    : "No device matches all of this.";
}

/** Offers to pass over pages that have no match, until one has. */
function SearchOn({ found, isCurrent }: { found: Found; isCurrent: boolean }): VNode {
  const { query, after, next, unreadable } = found;
  const [searching, setSearching] = useState<Query>();
  const isOn = isCurrent && searching === query && !unreadable;
  useEffect(() => {
    if (isOn && route.get().query.after === after) replace(here({ after: next }));
  }, [isOn, after, next]);
  return (
    <>
      <Lacking records={unreadable} />
      <p class="empty">
        No match so far, but not all devices have been searched.{" "}
        {!unreadable && (
          <button type="button" onClick={() => setSearching(isOn ? undefined : query)}>
            {isOn ? "Stop searching" : "Keep searching"}
          </button>
        )}
      </p>
      <Pager next={next} />
    </>
  );
}

/** The devices that match a filter: their number, a page of them, and what can be done to them. */
export function Matches({ tenant, filter }: { tenant: string; filter: Filter }): VNode {
  const { after } = route.use().query;
  const query = useQuery(filter);
  const load = useMemo(() => (path: string) => readFull(path, query), [query]);
  // An empty prefix asks for the order of names, which would keep a filter from using its index.
  const order = conditionsOf(filter).length === 0 ? { prefix: "" } : {};
  const path = pathOf(tenant, "credentials");
  const page = usePage(path, { ...query, ...order }, load) as Loading<Found>;
  const found = page.data?.query === query ? page.data : undefined;
  const isAll = found && !found.after && !found.next && !found.unreadable;
  const count = useCount(tenant, found && !isAll ? query : undefined);
  const selection = useSelection(filter);
  const rows = page.data?.items ?? [];
  const isBlank = rows.length === 0 && page.data?.next !== undefined && !page.error;
  const maySelect = useCan().change && (rows.length > 0 || page.data?.next !== undefined);

  return (
    <>
      {(found || (page.data && !page.error)) && <Total of={isAll ? countOf(rows) : count} />}
      {maySelect && <SelectionBar {...{ tenant, filter, rows, selection }} />}
      {isBlank && page.data ? (
        <SearchOn found={page.data} isCurrent={found !== undefined} />
      ) : (
        <DeviceTable
          tenant={tenant}
          page={page}
          mark={maySelect ? selection.boxOf : undefined}
          empty={found ? noneFor(filter) : "Loading…"}
        />
      )}
      {!page.data && page.error && after !== undefined && (
        <a href={here({ after: undefined })}>First page</a>
      )}
      {found?.isShort && rows.length > 0 && (
        <p class="pager quiet">This is not the end: more may match on the next page.</p>
      )}
    </>
  );
}
