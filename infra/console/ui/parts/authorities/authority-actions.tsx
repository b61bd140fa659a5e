import type { VNode } from "preact";
import type { Authority } from "../../../../../shared/api/authorities.ts";
import { call, ifUnchanged } from "../../api.ts";
import { link, replace } from "../../route.ts";
import { Action } from "../forms/action.tsx";
import { listOf } from "../forms/lists.ts";
import { amendAuthority, authorityPath, editing, FirstGroupsField } from "./settings.tsx";

export function AuthorityActions({ authority }: { authority: Authority }): VNode {
  const { tenant, name, closed } = authority;
  const edits = editing(authority);
  const door = closed ? "Open" : "Close";

  async function remove(_: unknown, it: Authority): Promise<void> {
    await call("DELETE", authorityPath(it), undefined, ifUnchanged(it));
    replace(link(tenant, "authorities"));
  }

  return (
    <>
      <Action
        label="Edit"
        subject={name}
        submit="Save"
        done="Authority saved."
        edits={edits}
        onSubmit={({ changed }, it) => amendAuthority(it, changed({ groups: listOf }))}
      >
        {({ groups }) => (
          <>
            <FirstGroupsField initial={groups} />
            <p>The devices that it has keep their groups.</p>
          </>
        )}
      </Action>
      {/* Keyed, so that an open Close cannot turn into an Open. */}
      <Action
        key={door}
        label={door}
        subject={name}
        done={closed ? "Authority opened." : "Authority closed."}
        edits={edits}
        onSubmit={(_, it) => amendAuthority(it, { closed: !closed })}
      >
        <p>
          {closed
            ? "Any new device with one of its certificates enrols at its first login."
            : "New devices are refused unless you add them. Those that it has still log in and renew."}
        </p>
      </Action>
      <Action
        label="Remove"
        subject={name}
        done="Authority removed."
        danger
        edits={edits}
        onSubmit={remove}
      >
        <p>
          All its devices are refused from now on, and their sessions end. To stop only new devices,
          close it.
        </p>
        <p>
          Their records and the barred serial numbers stay. The devices work again if you add it
          back under this name, with the CA's key that it began with.
        </p>
      </Action>
    </>
  );
}
