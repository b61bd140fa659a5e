import type { ComponentChildren, VNode } from "preact";
import type { usePage } from "../../load.ts";
import { route } from "../../route.ts";
import { Loaded } from "../layout/loaded.tsx";
import { Lacking } from "./lacking.tsx";
import { Pager } from "./pager.tsx";
import { Table, type TableProps } from "./table.tsx";

interface Props<Row> extends Omit<TableProps<Row>, "rows"> {
  page: ReturnType<typeof usePage<Row>>;
}

/** What to say of a page with no rows. Only the first can tell that the whole listing is empty. */
export function useEmptyText(first: ComponentChildren, next?: string): ComponentChildren {
  const later = next ? "There are none on this page." : "There are no more.";
  return route.use().query.after ? later : first;
}

export function PagedTable<Row>({ page, ...table }: Props<Row>): VNode {
  const empty = useEmptyText(table.empty, page.data?.next);
  return (
    <Loaded from={page}>
      {({ items, next, unreadable }) => (
        <>
          <Lacking records={unreadable} />
          {(items.length > 0 || !unreadable) && <Table rows={items} {...table} empty={empty} />}
          <Pager next={next} />
        </>
      )}
    </Loaded>
  );
}
