import type { VNode } from "preact";
import { preloadsOf } from "../../../../shared/api/gateway-keys.ts";
import { isReplaced } from "../../../../shared/api/key-words.ts";
import type { ApiKey } from "../../../../shared/api/keys.ts";
import type { Role } from "../../../../shared/roles.ts";
import { ApiError, call, get, pathOf, type Self } from "../api.ts";
import { usePage } from "../load.ts";
import { Action } from "../parts/forms/action.tsx";
import { FieldError } from "../parts/forms/faults.ts";
import { Field } from "../parts/forms/field.tsx";
import type { Values } from "../parts/forms/form.tsx";
import { EndField, endIn, KeyEnd } from "../parts/keys/key-end.tsx";
import { issue, OwnKey, RotateKey } from "../parts/keys/rotate-key.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { PagedTable } from "../parts/tables/paged-table.tsx";
import { List } from "../parts/values/list.tsx";
import { Text } from "../parts/values/text.tsx";
import { Time } from "../parts/values/time.tsx";

const RIGHTS: Record<Role, string> = {
  verify: "checks devices",
  read: "sees all but hashes, and changes nothing",
  backup: "reads, and exports hashes too",
  admin: "checks devices, and manages them",
};

/** The API takes a tenant that is yet to be made. Typed into a form, that is most often a slip. */
async function requireTenant(name: string): Promise<void> {
  const missing = new FieldError(
    "tenants",
    `There is no tenant “${name}”. Check its spelling, or add it first.`,
  );
  if (!/^\w/.test(name)) throw missing;
  await get(pathOf(name)).catch((error: unknown) => {
    throw error instanceof ApiError && [400, 404].includes(error.status) ? missing : error;
  });
}

async function add(values: Values, self: Self): Promise<void> {
  const { text, list } = values;
  const [role, tenants] = [text("role"), text("tenants") === "*" ? undefined : list("tenants")];
  if (role === "backup" && tenants)
    throw new FieldError("tenants", "An export holds all tenants, so a backup key needs *.");
  const notAfter = endIn(values, self);
  await Promise.all(tenants?.map(requireTenant) ?? []);
  return issue("keys", { role, name: text("name") || undefined, tenants, notAfter });
}

export function Keys({ tenant, self }: { tenant: string; self: Self }): VNode {
  const page = usePage<ApiKey>("keys");

  function actions(key: ApiKey): VNode {
    const { id, name = id, tenants } = key;
    return (
      <>
        {!isReplaced(key) && tenants?.length !== 0 && <RotateKey of={key} self={self} />}
        <Action
          label="Remove"
          subject={name}
          done="Key removed."
          danger
          onSubmit={() => call("DELETE", `keys/${id}`)}
        >
          <p>Whatever uses this key stops working. This cannot be undone.</p>
          <OwnKey id={id} self={self} />
        </Action>
      </>
    );
  }

  return (
    <>
      <Heading title="Keys">
        <Action
          label="Add key"
          submit="Add"
          done="Key added."
          primary
          onSubmit={(values) => add(values, self)}
        >
          <Field name="name" label="Name" hint="Optional. Who or what will use it." />
          <Field
            name="role"
            label="Role"
            options={Object.entries(RIGHTS).map(([role, may]) => [role, `${role}: ${may}`])}
          />
          <Field
            name="tenants"
            label="Tenants"
            type="short-list"
            hint="Separate them with commas, or write * for all."
            initial={[tenant]}
            required
          />
          <EndField self={self} />
        </Action>
      </Heading>
      <p class="lead">
        Gateways, admins, auditors and backup jobs call Tollgate with these. The host's own is not
        listed.
      </p>
      <section class="card">
        <PagedTable
          page={page}
          keyOf={({ id }) => id}
          columns={{
            Name: ({ name, id }) => <Text of={name ?? id} />,
            Role: ({ role }) => role,
            Tenants: ({ tenants }) =>
              tenants?.length === 0 ? (
                <span class="badge bad">Ended with its tenant</span>
              ) : (
                <List of={tenants} none="All" />
              ),
            Preloads: (it) => <List of={preloadsOf(it)} />,
            Added: ({ createdAt }) => <Time at={createdAt} />,
            Ends: (it) => (
              <>
                <KeyEnd at={it.notAfter} />
                {isReplaced(it) && <div class="quiet">A new key has replaced it.</div>}
              </>
            ),
          }}
          actions={actions}
          empty="No keys yet. Adding a gateway makes one for it."
        />
      </section>
    </>
  );
}
