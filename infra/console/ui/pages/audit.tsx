import type { VNode } from "preact";
import type { AuditItem } from "../../../../shared/api/audit.ts";
import { subjectTypeOf } from "../../../../shared/api/audit-words.ts";
import { pathOf } from "../api.ts";
import { useCan } from "../can.ts";
import { fromLocalInput, toLocalInput } from "../format.ts";
import { usePage } from "../load.ts";
import { CELLS } from "../parts/audit/columns.tsx";
import { getTrail } from "../parts/audit/trail.ts";
import { FieldError } from "../parts/forms/faults.ts";
import { Field } from "../parts/forms/field.tsx";
import { Form, type Values } from "../parts/forms/form.tsx";
import { Heading } from "../parts/layout/heading.tsx";
import { PagedTable } from "../parts/tables/paged-table.tsx";
import { Text } from "../parts/values/text.tsx";
import { go, here, link, route } from "../route.ts";
import { reload } from "../state.ts";

function subjectCell(item: AuditItem): VNode {
  const { tenant, subject, subjectId } = item;
  const name = <Text of={subject} />;
  if (!tenant || !subjectId || subjectTypeOf(item) !== "credential") return name;
  // The name goes along, since the history of a deleted device is found by it.
  return <a href={link(tenant, `devices/${subjectId}`, { name: subject })}>{name}</a>;
}

/** An address may have been typed, and the API then says what is wrong with its time. */
const shownTime = (time = ""): string => (Number.isNaN(Date.parse(time)) ? "" : toLocalInput(time));

export function Audit({ tenant }: { tenant: string }): VNode {
  const { scope, subject, subjectId, actor, since, until } = route.use().query;
  const { allTenants } = useCan();
  const isWhole = allTenants && scope === "all";
  const filter = { subject, subjectId, actor, since, until };
  const page = usePage(isWhole ? "audit" : pathOf(tenant, "audit"), filter, getTrail);

  async function search({ text }: Values): Promise<void> {
    const given = (name: string): string | undefined => text(name).toWellFormed() || undefined;
    const [since, until] = [fromLocalInput(text("since")), fromLocalInput(text("until"))];
    if (since && until && since >= until)
      throw new FieldError("until", "Choose a time that is later than From.");
    const to = link(tenant, "audit", {
      ...{ scope: given("scope"), subject: given("subject"), actor: given("actor"), since, until },
      subjectId: given("subject") === subject ? subjectId : undefined,
    });
    if (to === location.hash) reload();
    else go(to);
  }

  const isFiltered = Object.values(filter).some(Boolean);
  const none = isFiltered
    ? "No change matches. Names must be whole, and in the right case."
    : "No change is on record.";
  return (
    <>
      <Heading title="Audit" />
      <section class="card">
        <Form key={here({ after: undefined })} submit="Search" inline harmless onSubmit={search}>
          <Field name="subject" label="Subject" initial={subject} />
          <Field name="actor" label="Actor" initial={actor} />
          {allTenants && (
            <Field
              name="scope"
              label="In"
              initial={scope}
              options={[
                ["", "This tenant"],
                ["all", "All tenants"],
              ]}
            />
          )}
          <Field name="since" label="From" type="datetime-local" initial={shownTime(since)} />
          <Field name="until" label="Before" type="datetime-local" initial={shownTime(until)} />
        </Form>
        <p class="quiet">
          A subject is the name of a device, a group or the like, and an actor is a key's name or
          id. {allTenants && "Keys and removed tenants are under All tenants. "}
          {subjectId && [
            "Only one device of this name is shown. ",
            <a key="all" href={here({ subjectId: undefined, after: undefined })}>
              Show all that have had it
            </a>,
          ]}
        </p>
      </section>
      <section class="card">
        <PagedTable
          page={page}
          keyOf={(it) => it.id}
          columns={{
            When: CELLS.when,
            ...(isWhole && { Tenant: (it: AuditItem) => <Text of={it.tenant} /> }),
            Subject: subjectCell,
            What: CELLS.what,
            Who: CELLS.who,
          }}
          empty={page.data?.next ? "No match so far. Next looks further back." : none}
        />
      </section>
    </>
  );
}
