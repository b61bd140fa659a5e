import type { VNode } from "preact";
import type { Tenant } from "../../../../shared/api/tenants.ts";
import { amend, create, pathOf, type Self } from "../api.ts";
import { duration } from "../format.ts";
import { usePage } from "../load.ts";
import { Action } from "../parts/forms/action.tsx";
import type { View } from "../parts/forms/conflict.tsx";
import { Field } from "../parts/forms/field.tsx";
import type { Values } from "../parts/forms/form.tsx";
import { listOf } from "../parts/forms/lists.ts";
import { Heading } from "../parts/layout/heading.tsx";
import { PagedTable } from "../parts/tables/paged-table.tsx";
import { DeleteTenant } from "../parts/tenants/delete-tenant.tsx";
import { List } from "../parts/values/list.tsx";
import { link, replace } from "../route.ts";

const number = (text: string): number | undefined => (text ? Number(text) : undefined);
const READERS = {
  allow: listOf,
  deny: listOf,
  leaseSeconds: number,
  minSeclevel: number,
  curveAllowAny: Boolean,
  defaultGroups: listOf,
  keepHashes: (checked: string): string | null => (checked ? "mosquitto" : null),
};

const view = (it: Tenant): View => ({
  "Allow list": it.allow,
  "Deny list": it.deny,
  "Default groups": it.defaultGroups ?? [],
  "Lease, in seconds": it.leaseSeconds,
  "Minimum security level": it.minSeclevel,
  "Admit CURVE keys that are not registered": !!it.curveAllowAny,
  "Keep hashes that Mosquitto reads": !!it.keepHashes,
});

function fields(tenant?: Tenant): VNode {
  return (
    <>
      <div class="pair">
        <Field
          name="allow"
          label="Allow list"
          type="list"
          hint="Addresses or CIDR ranges, one a line. With any, all others are denied."
          initial={tenant?.allow}
        />
        <Field
          name="deny"
          label="Deny list"
          type="list"
          hint="Wins over the allow list."
          initial={tenant?.deny}
        />
      </div>
      <Field
        name="defaultGroups"
        label="Default groups"
        type="short-list"
        hint="Each device that is added from now on joins them. Separate them with commas."
        initial={tenant?.defaultGroups}
      />
      <Field
        name="leaseSeconds"
        label="Lease, in seconds"
        type="number"
        unit="second"
        hint="How long a bridge admits known devices with its uplink down, when no revocation reaches it. A day is 86400. Empty means never."
        initial={tenant?.leaseSeconds}
      />
      <Field
        name="minSeclevel"
        label="Minimum security level"
        type="number"
        hint="The weakest encryption that authserver accepts."
        initial={tenant?.minSeclevel}
      />
      <Field
        name="curveAllowAny"
        label="Admit CURVE keys that are not registered"
        type="checkbox"
        initial={tenant?.curveAllowAny}
      />
      <Field
        name="keepHashes"
        label="Keep hashes that Mosquitto reads"
        type="checkbox"
        hint="A second, weaker hash of each password, for a way back to a password file. Turning it off deletes them."
        initial={!!tenant?.keepHashes}
      />
    </>
  );
}

export function Tenants({ tenant: current, self }: { tenant: string; self: Self }): VNode {
  const page = usePage<Tenant>("tenants");
  const add = ({ text, changed }: Values): Promise<void> =>
    create(pathOf(text("name")), changed(READERS));

  function leave(name: string): void {
    const other = self.tenants?.find((it) => it !== name) ?? "default";
    if (name === current) replace(link(other, "tenants"));
  }

  const actions = (tenant: Tenant): VNode => (
    <>
      <Action
        label="Edit"
        subject={tenant.name}
        submit="Save"
        done="Tenant saved."
        edits={{ path: pathOf(tenant.name), record: tenant, view }}
        onSubmit={({ changed }, it) => amend(pathOf(it.name), it, changed(READERS))}
      >
        {fields}
      </Action>
      {tenant.name !== "default" && (
        <DeleteTenant name={tenant.name} onDeleted={() => leave(tenant.name)} />
      )}
    </>
  );

  // A limited key may name a tenant that is yet to be made.
  const mayAdd = self.tenants?.some((it) => !page.data?.items.some(({ name }) => name === it));
  return (
    <>
      <Heading title="Tenants">
        {(mayAdd ?? true) && (
          <Action label="Add tenant" submit="Add" done="Tenant added." primary onSubmit={add}>
            <Field name="name" api="tenant" label="Name" required />
            {fields()}
          </Action>
        )}
      </Heading>
      <p class="lead">
        Each tenant has its own devices, groups, issuers, address rules and leases.
      </p>
      <section class="card">
        <PagedTable
          page={page}
          keyOf={({ name }) => name}
          columns={{
            Name: ({ name }) => <a href={link(name, "overview")}>{name}</a>,
            "Allow list": ({ allow }) => <List of={allow} none="Any address" />,
            "Deny list": ({ deny }) => <List of={deny} />,
            Leases: ({ leaseSeconds }) => (leaseSeconds ? duration(leaseSeconds) : "Off"),
          }}
          actions={actions}
          empty="The tenants that your key names do not exist yet. Add one."
        />
      </section>
    </>
  );
}
