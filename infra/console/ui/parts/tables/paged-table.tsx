import type { VNode } from "preact";
import type { usePage } from "../../load.ts";
import { route } from "../../route.ts";
import { Loaded } from "../layout/loaded.tsx";
import { Lacking } from "./lacking.tsx";
import { Pager } from "./pager.tsx";
import { Table, type TableProps } from "./table.tsx";

interface Props<Row> extends Omit<TableProps<Row>, "rows"> {
  page: ReturnType<typeof usePage<Row>>;
}

export function PagedTable<Row>({ page, ...table }: Props<Row>): VNode {
  const later = page.data?.next ? "There are none on this page." : "There are no more.";
  const empty = route.use().query.after ? later : table.empty;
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
