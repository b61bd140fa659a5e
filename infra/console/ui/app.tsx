import type { VNode } from "preact";
import { SignIn } from "./pages/sign-in.tsx";
import { SecretDialog } from "./parts/forms/secret-dialog.tsx";
import { Toast } from "./parts/layout/toast.tsx";
import { MassChangeDialog } from "./parts/mass-changes/dialog.tsx";
import { session } from "./session.ts";
import { Shell } from "./shell.tsx";

export function App(): VNode {
  const { key, ended } = session.use();
  return (
    <>
      {key ? <Shell /> : <SignIn ended={ended} />}
      <MassChangeDialog />
      <SecretDialog />
      <Toast />
    </>
  );
}
