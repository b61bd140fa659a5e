import type { VNode } from "preact";
import type { Authority } from "../../../../shared/api/authorities.ts";
import { create, pathOf } from "../api.ts";
import { usePage } from "../load.ts";
import { ConcernBadges } from "../parts/authorities/concerns.tsx";
import {
  authorityPath,
  CaField,
  FirstGroupsField,
  NAME_FIELDS,
} from "../parts/authorities/settings.tsx";
import { Action } from "../parts/forms/action.tsx";
import { Field } from "../parts/forms/field.tsx";
import type { Values } from "../parts/forms/form.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { PagedTable } from "../parts/tables/paged-table.tsx";
import { List } from "../parts/values/list.tsx";
import { Time } from "../parts/values/time.tsx";
import { REASONS } from "../reasons.ts";
import { go, link } from "../route.ts";

/** The earliest of some times, since that one needs attention first. */
function earliest(times: (string | undefined)[], none?: string): VNode {
  return <Time at={times.sort()[0]} none={none} />;
}

export function Authorities({ tenant }: { tenant: string }): VNode {
  const page = usePage<Authority>(pathOf(tenant, "authorities"));

  async function add({ text, list }: Values): Promise<void> {
    const name = text("name");
    await create(authorityPath({ tenant, name }), {
      certificates: [text("pem")],
      groups: list("groups"),
      nameFrom: text("nameFrom"),
      closed: text("closed") !== "",
    });
    go(link(tenant, `authorities/${name}`));
  }

  return (
    <>
      <Heading title="Authorities">
        <Action label="Add authority" submit="Add" done="Authority added." primary onSubmit={add}>
          <Field name="name" label="Name" hint="Letters, digits, '.', '_' and '-'." required />
          <CaField />
          <FirstGroupsField />
          <Field
            name="nameFrom"
            label="Devices are named by"
            hint="This cannot change later."
            options={Object.entries(NAME_FIELDS)}
          />
          <Field name="closed" label="Admit only the devices that I add" type="checkbox" />
        </Action>
      </Heading>
      <p class="lead">
        A device with a certificate from one of these CAs enrols at its first login.
      </p>
      <section class="card">
        <PagedTable
          page={page}
          keyOf={({ name }) => name}
          columns={{
            Name: ({ name, certificates }) => (
              <>
                <a href={link(tenant, `authorities/${name}`)}>{name}</a>
                <ConcernBadges of={certificates} />
              </>
            ),
            "New devices": ({ closed, restoring }) =>
              restoring ? (
                <span class="badge bad">{REASONS.authority_restoring.label}</span>
              ) : closed ? (
                "Closed"
              ) : (
                "Open"
              ),
            "CA ends": ({ certificates }) => earliest(certificates.map((it) => it.notAfter)),
            "CRL issued": ({ certificates }) =>
              earliest(
                certificates.map((it) => it.crl?.thisUpdate),
                "None loaded",
              ),
            Groups: ({ groups }) => <List of={groups} />,
          }}
          empty="No CA is trusted. Add one if your devices leave the factory with a certificate."
        />
      </section>
    </>
  );
}
