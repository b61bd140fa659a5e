import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Issuer, KeyTrial } from "../../../../shared/api/issuers.ts";
import { amend, call, create, ifUnchanged, pathOf } from "../api.ts";
import { plural } from "../format.ts";
import { usePage } from "../load.ts";
import { Action } from "../parts/forms/action.tsx";
import type { View } from "../parts/forms/conflict.tsx";
import { FieldError } from "../parts/forms/faults.ts";
import { Field } from "../parts/forms/field.tsx";
import type { Values } from "../parts/forms/form.tsx";
import { listOf } from "../parts/forms/lists.ts";
import { Heading } from "../parts/layout/heading.tsx";
import { PagedTable } from "../parts/tables/paged-table.tsx";
import { List } from "../parts/values/list.tsx";
import { Text } from "../parts/values/text.tsx";

const NO_KEYS = "Tollgate has not got its keys.";

const optional = (text: string): string | undefined => text || undefined;

function keySet(text: string): unknown {
  try {
    return optional(text) && JSON.parse(text);
  } catch {
    throw new FieldError("jwks", 'Use JSON, in the form {"keys": […]}.');
  }
}

const READERS = {
  issuer: optional,
  audiences: listOf,
  requiredScopes: listOf,
  usernameClaim: optional,
  defaultUsername: optional,
  audienceClaim: optional,
  jwksUri: optional,
  jwks: keySet,
};

const view = (it: Issuer): View => ({
  Issuer: it.issuer,
  Audiences: it.audiences,
  "Required scopes": it.requiredScopes,
  "User name claim": it.usernameClaim,
  "Default user name": it.defaultUsername,
  "Audience claim": it.audienceClaim,
  "URL of the keys": it.jwksUri,
  "Pinned keys": it.jwks?.keys.map((key) => `${key.kty} ${key.kid ?? key.x ?? key.n}`.slice(0, 60)),
  "Base paths": it.basePaths,
  "Restricted paths": it.restrictedPaths,
});

function fields(it?: Issuer): VNode {
  return (
    <>
      <Field
        name="issuer"
        label="Issuer"
        hint="Exactly as a token's iss has it."
        initial={it?.issuer}
        required
      />
      <Field
        name="audiences"
        label="Audiences"
        type="list"
        hint="A token needs one of them. Put one that holds a comma in double quotes."
        initial={it?.audiences}
        required
      />
      <Field
        name="requiredScopes"
        label="Required scopes"
        type="short-list"
        hint="Optional. Separate them with commas."
        initial={it?.requiredScopes}
      />
      <details>
        <summary>Claims and keys</summary>
        <div class="pair">
          <Field name="usernameClaim" label="User name claim" initial={it?.usernameClaim} />
          <Field name="defaultUsername" label="Default user name" initial={it?.defaultUsername} />
        </div>
        <Field name="audienceClaim" label="Audience claim" initial={it?.audienceClaim} />
        <Field name="jwksUri" label="URL of the keys" initial={it?.jwksUri} />
        <Field
          name="jwks"
          label="Pinned keys"
          type="lines"
          hint="A JWKS. With neither this nor a URL, the keys are discovered."
          initial={it?.jwks && JSON.stringify(it.jwks)}
        />
      </details>
    </>
  );
}

/** Says why an issuer's keys cannot be had, if they cannot. */
function keyFault(path: string): Promise<string | undefined> {
  return call<KeyTrial>("POST", `${path}/key-trials`).then(
    ({ fault }) =>
      fault &&
      `cannot be fetched, so its tokens will not get in: ${fault.replace("jwksUri", "“URL of the keys”")}.`,
    (error: Error) => `could not be tried. ${error.message}`,
  );
}

export function Issuers({ tenant }: { tenant: string }): VNode {
  const page = usePage<Issuer>(pathOf(tenant, "issuers"));
  const at = (name: string): string => pathOf(tenant, "issuers", name);
  const [faults, setFaults] = useState(new Map<string, string | undefined>());

  async function tryKeys(name: string): Promise<boolean> {
    const fault = await keyFault(at(name));
    setFaults((all) => new Map(all).set(name, fault));
    return !fault;
  }

  async function add({ text, changed }: Values): Promise<boolean> {
    await create(at(text("name")), changed(READERS));
    return tryKeys(text("name"));
  }

  async function save({ changed }: Values, issuer: Issuer): Promise<boolean> {
    await amend(at(issuer.name), issuer, changed(READERS));
    return tryKeys(issuer.name);
  }

  const actions = (issuer: Issuer): VNode => (
    <>
      <Action
        label="Edit"
        subject={issuer.name}
        submit="Save"
        done={(works) => (works ? "Issuer saved." : `Saved, but ${NO_KEYS}`)}
        edits={{ path: at(issuer.name), record: issuer, view }}
        onSubmit={save}
      >
        {fields}
      </Action>
      <Action
        label="Try keys"
        subject={issuer.name}
        done={(works) => (works ? "It has usable keys." : `So far, ${NO_KEYS}`)}
        onSubmit={() => tryKeys(issuer.name)}
      >
        <p>
          Tollgate fetches this issuer's keys now, and says whether it could. Nothing is changed.
        </p>
      </Action>
      <Action
        label="Remove"
        subject={issuer.name}
        done="Issuer removed."
        danger
        edits={{ path: at(issuer.name), record: issuer, view }}
        onSubmit={(_, it) => call("DELETE", at(it.name), undefined, ifUnchanged(it))}
      >
        <p>Every token of this issuer will be refused.</p>
      </Action>
    </>
  );

  return (
    <>
      <Heading title="Issuers">
        <Action
          label="Add issuer"
          submit="Add"
          done={(works) => (works ? "Issuer added." : `Added, but ${NO_KEYS}`)}
          primary
          onSubmit={add}
        >
          <Field name="name" label="Name" required />
          {fields()}
        </Action>
      </Heading>
      <p class="lead">A token is accepted only from an issuer that this tenant trusts.</p>
      <section class="card">
        <PagedTable
          page={page}
          keyOf={({ name }) => name}
          columns={{
            Name: ({ name }) => <Text of={name} />,
            Issuer: ({ issuer }) => <Text of={issuer} />,
            Audiences: ({ audiences }) => <List of={audiences} />,
            Scopes: ({ requiredScopes }) => <List of={requiredScopes} />,
            Keys: ({ name, jwks, jwksUri }) => (
              <>
                <Text
                  of={jwks ? plural(jwks.keys.length, "pinned key") : (jwksUri ?? "Discovered")}
                />
                {faults.get(name) && (
                  <p class="fault bad" role="alert">
                    Its keys {faults.get(name)}
                  </p>
                )}
              </>
            ),
          }}
          actions={actions}
          empty="No issuer is trusted. Add one if your devices log in with tokens."
        />
      </section>
    </>
  );
}
