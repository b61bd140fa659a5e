import type { ComponentChildren, VNode } from "preact";
import { useCan } from "../../can.ts";

export interface TableProps<Row> {
  rows: Row[];
  /** Each column's heading, and how to make its cell. */
  columns: Record<string, (row: Row) => ComponentChildren>;
  /** A stable key for a row, which keeps an open dialog with its row when the rows change. */
  keyOf?(row: Row): string;
  /** The buttons that change a row. A key that only reads does not see them. */
  actions?(row: Row): ComponentChildren;
  empty: ComponentChildren;
}

export function Table<Row>({ rows, columns, keyOf, empty, ...props }: TableProps<Row>): VNode {
  const actions = useCan().change && props.actions;
  if (rows.length === 0) return <p class="empty">{empty}</p>;
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((title) => (
            <th key={title}>{title}</th>
          ))}
          {actions && (
            <th>
              <span class="unseen">Actions</span>
            </th>
          )}
        </tr>
      </thead>
      <tbody>
        {rows.map((row, at) => (
          <tr key={keyOf?.(row) ?? at}>
            {Object.entries(columns).map(([title, cell]) => (
              <td key={title} data-title={title}>
                <div>{cell(row)}</div>
              </td>
            ))}
            {actions && (
              <td>
                <div class="actions">{actions(row)}</div>
              </td>
            )}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
