import type { VNode } from "preact";
import {
  type AddedGateway,
  environmentFile,
  gatewaysOf,
  keyRequestOf,
  missingAmong,
  preloadsOf,
  sensitivityOf,
  warningsOf,
} from "../../../../shared/api/gateway-keys.ts";
import type { ApiKey } from "../../../../shared/api/keys.ts";
import type { Tenant } from "../../../../shared/api/tenants.ts";
import { call, exists, get, getAll, pathOf, type Self } from "../api.ts";
import { LIST_MS, useGet } from "../load.ts";
import { Action } from "../parts/forms/action.tsx";
import { FieldError } from "../parts/forms/faults.ts";
import { Field } from "../parts/forms/field.tsx";
import type { Values } from "../parts/forms/form.tsx";
import { EndField, endIn, KeyEnd } from "../parts/keys/key-end.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { Loaded } from "../parts/layout/loaded.tsx";
import { Lacking } from "../parts/tables/lacking.tsx";
import { Table } from "../parts/tables/table.tsx";
import { List } from "../parts/values/list.tsx";
import { Text } from "../parts/values/text.tsx";
import { Time } from "../parts/values/time.tsx";
import { secret } from "../state.ts";

/** Reads the keys anew, since the page may be old. */
async function gatewayNamed(name: string): Promise<AddedGateway | undefined> {
  const { items } = await getAll<ApiKey>("keys");
  return gatewaysOf(items, Date.now()).find((it) => it.name === name);
}

async function add(tenant: string, values: Values, self: Self): Promise<void> {
  const [name, preload] = [values.text("name"), values.list("preload")];
  const notAfter = endIn(values, self);
  if ((await gatewayNamed(name))?.live)
    throw new FieldError(
      "name",
      "That name is taken. Choose another, or remove the gateway that has it.",
    );
  const gateway = { name, tenant, preload, notAfter, url: new URL("..", location.href) };
  const { leaseSeconds } = await get<Tenant>(pathOf(tenant));
  const missingGroups = await missingAmong(preload, {
    hasRules: (group) => exists(pathOf(tenant, "groups", group)),
    members: (group, after) => get(pathOf(tenant, "credentials"), { group, after, limit: 1 }),
  });
  const { key = "" } = await call<ApiKey>("POST", "keys", keyRequestOf(gateway));
  secret.set({
    title: `bridge.env for ${name}`,
    value: environmentFile(gateway, key),
    warnings: [
      ...(preload.length > 0 ? [sensitivityOf(preload)] : []),
      ...warningsOf(gateway, { hasLeases: Boolean(leaseSeconds), missingGroups }),
    ],
  });
}

async function remove(name: string): Promise<void> {
  // It looks again after each round, in case a rotation has made another key meanwhile.
  for (let it = await gatewayNamed(name); it; it = await gatewayNamed(name))
    for (const id of [...it.keys].reverse()) await call("DELETE", `keys/${id}`);
}

function actions({ name }: AddedGateway): VNode {
  return (
    <Action
      label="Remove"
      subject={name}
      done="Gateway removed."
      danger
      onSubmit={() => remove(name)}
    >
      <p>
        All its keys stop working, and its bridge wipes its leases when it next reaches Tollgate.
        This cannot be undone.
      </p>
      <p>
        If it was stolen, run <code>tollgate gateway exposed {name}</code> afterwards, to list the
        passwords to rotate.
      </p>
    </Action>
  );
}

export function Gateways({ tenant, self }: { tenant: string; self: Self }): VNode {
  const keys = useGet("keys", LIST_MS, getAll<ApiKey>);
  return (
    <>
      <Heading title="Gateways">
        <Action
          label="Add gateway"
          submit="Add"
          done="Gateway added."
          primary
          onSubmit={(values) => add(tenant, values, self)}
        >
          <p>
            It will serve the tenant <Text of={tenant} />. Its settings are shown once. Save them on
            the gateway as <code>/etc/tollgate/bridge.env</code>, with mode 600.
          </p>
          <Field
            name="name"
            api="gateway"
            label="Name"
            hint="Letters, digits, '.', '_' and '-'."
            required
          />
          <Field
            name="preload"
            label="Groups to preload"
            type="short-list"
            hint="Optional. Separate them with commas. The gateway holds their members' hashes, and admits them in an outage even if it has never seen them."
          />
          <EndField self={self} />
        </Action>
      </Heading>
      <p class="lead">
        Each gateway has a key of its own. Before it ends, rotate it under Keys. The overview shows
        when each was last heard from.
      </p>
      <section class="card">
        <Loaded from={keys}>
          {({ items, unreadable }) => (
            <>
              <Lacking records={unreadable} />
              <Table
                rows={gatewaysOf(items, Date.now())}
                keyOf={({ name }) => name}
                columns={{
                  Name: ({ name, live }) => <Text of={live ? name : `${name} (ended)`} />,
                  Tenant: ({ tenants }) => <List of={tenants} none={tenants ? "Removed" : "All"} />,
                  Preloads: (it) => <List of={preloadsOf(it)} none="Nothing" />,
                  Added: ({ createdAt }) => <Time at={createdAt} />,
                  "Key ends": ({ notAfter }) => <KeyEnd at={notAfter} />,
                }}
                actions={actions}
                empty="No gateways yet. Add one to get its bridge's settings."
              />
            </>
          )}
        </Loaded>
      </section>
    </>
  );
}
