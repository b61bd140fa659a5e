import type { VNode } from "preact";
import type { Authority } from "../../../../../shared/api/authorities.ts";
import type { CaCertificate } from "../../../../../shared/api/authority-health.ts";
import { Action } from "../forms/action.tsx";
import type { Values } from "../forms/form.tsx";
import { Table } from "../tables/table.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";
import { ConcernBadges, keyOf } from "./concerns.tsx";
import { amendAuthority, CaField, editing } from "./settings.tsx";

function crlOf({ crl }: CaCertificate): VNode {
  if (!crl) return <span class="quiet">None loaded</span>;
  const { entries, thisUpdate, nextUpdate } = crl;
  return (
    <>
      {entries.toLocaleString("en")} listed, issued <Time at={thisUpdate} />
      {nextUpdate && (
        <div class="quiet">
          Next due <Time at={nextUpdate} />
        </div>
      )}
    </>
  );
}

/** Takes one certificate out, puts one in, or both. */
async function swap(it: Authority, old: CaCertificate | undefined, added?: Values): Promise<void> {
  const all = it.certificates.map(({ pem }) => pem);
  if (old && !all.includes(old.pem))
    throw new Error("The authority no longer has this certificate.");
  const kept = all.filter((pem) => pem !== old?.pem);
  await amendAuthority(it, { certificates: added ? [...kept, added.text("pem")] : kept });
}

/** An authority's own certificates. It has two during a rollover. */
export function CaCertificates({ authority }: { authority: Authority }): VNode {
  const edits = editing(authority);
  const actions = (ca: CaCertificate): VNode => (
    <>
      <Action
        label="Replace"
        subject={ca.subject}
        done="Certificate replaced."
        edits={edits}
        onSubmit={(values, it) => swap(it, ca, values)}
      >
        <p>
          This is for a CA that was renewed with the same key. If it has a new key, add its
          certificate instead, or the old key's devices will be refused.
        </p>
        <CaField />
      </Action>
      {authority.certificates.length > 1 && (
        <Action
          label="Retire"
          subject={ca.subject}
          done="Certificate retired."
          danger
          edits={edits}
          onSubmit={(_, it) => swap(it, ca)}
        >
          <p>
            Every certificate that the key {keyOf(ca)} has signed is refused from now on, and its
            sessions end. Retire it once the devices have renewed.
          </p>
        </Action>
      )}
    </>
  );

  return (
    <section class="card">
      <div class="heading">
        <h2>CA certificates</h2>
        <div class="actions">
          <Action
            label="Add certificate"
            submit="Add"
            done="Certificate added."
            edits={edits}
            onSubmit={(values, it) => swap(it, undefined, values)}
          >
            <p>
              This begins a rollover. Both keys are trusted, and a device that renews under the new
              one stays the same device.
            </p>
            <CaField />
          </Action>
        </div>
      </div>
      <Table
        rows={authority.certificates}
        keyOf={({ pem }) => pem}
        columns={{
          Subject: (ca) => (
            <>
              <Text of={ca.subject} />
              <ConcernBadges of={[ca]} />
            </>
          ),
          Key: (ca) => <code title={ca.keyId}>{keyOf(ca)}</code>,
          Ends: ({ notAfter }) => <Time at={notAfter} />,
          CRL: crlOf,
        }}
        actions={actions}
        empty="It has none."
      />
    </section>
  );
}
