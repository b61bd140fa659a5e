import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import { ApiError, type Self, send } from "../api.ts";
import { FieldError } from "../parts/forms/faults.ts";
import { Field } from "../parts/forms/field.tsx";
import { Form, type Values } from "../parts/forms/form.tsx";
import { signIn } from "../session.ts";

const UNKNOWN = "Tollgate does not know that key. Check that you copied all of it.";

async function submit({ text }: Values): Promise<void> {
  const key = text("key").trim();
  if (!/^[!-~]+$/.test(key)) throw new FieldError("key", UNKNOWN);
  const self = await send<Self>(key, "GET", "whoami").catch((error: unknown) => {
    throw error instanceof ApiError && error.status === 401
      ? new FieldError("key", UNKNOWN)
      : error;
  });
  if (self.role === "verify")
    throw new FieldError("key", "That is a verify key. Sign in with an admin, read or backup key.");
  signIn(key);
}

export function SignIn({ ended }: { ended?: string }): VNode {
  useLayoutEffect(() => {
    document.title = "Sign in · Tollgate";
    document.querySelector("input")?.focus();
  }, []);
  return (
    <main class="card sign-in">
      <h1 class="brand">Tollgate</h1>
      {ended && <p class="callout warn">{ended}</p>}
      {!isSecureContext && (
        <p class="callout warn">
          This page came over plain HTTP, so your key would travel in clear.
        </p>
      )}
      <Form submit="Sign in" harmless onSubmit={submit}>
        <Field
          name="key"
          label="Admin key"
          type="password"
          hint="Or a read or backup key, to look without changing. Kept for this tab only."
          required
        />
      </Form>
      <p class="quiet">
        On your own machine, the key is in the file <code>admin.key</code> in Tollgate's data
        folder. On a cloud, it is your <code>TOLLGATE_ADMIN_KEY</code>.
      </p>
    </main>
  );
}
