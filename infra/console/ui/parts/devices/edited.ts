import { useLayoutEffect } from "preact/hooks";
import type { Credential, PatchedCredential } from "../../../../../shared/api/credentials.ts";
import { call, ifUnchanged, pathOf } from "../../api.ts";
import { exact } from "../../format.ts";
import { shared } from "../../state.ts";
import type { Edited } from "../forms/conflict.tsx";

export const devicePath = ({ tenant, id }: Credential): string => pathOf(tenant, "credentials", id);

/** Enough of a public key's fingerprint to tell it from the device's others. */
export const shortened = ({ fingerprint }: { fingerprint: string }): string =>
  fingerprint.slice(0, 16);

export const timeText = (at?: string): string | undefined => at && exact(at).replace(/\s/g, " ");

/** A device as the record that a dialog changes, with the words for another operator's change. */
export function editsOf(record: Credential): Edited<Credential> {
  return {
    path: devicePath(record),
    record,
    view: (it) => ({
      Status: it.status,
      Groups: it.groups,
      "Client id": it.clientId,
      Audience: it.audience,
      "Valid from": timeText(it.notBefore),
      "Valid until": timeText(it.notAfter),
      "Old password ends": timeText(it.graceUntil),
      Attributes: Object.entries(it.attributes).map(([name, value]) => `${name}=${value}`),
      "Public keys": it.keyDetails?.map(shortened),
      Certificates: it.certificates?.map(({ serialNumber }) => serialNumber),
    }),
  };
}

const lastSaved = shared<Credential | undefined>(undefined);

/**
 * The device as a save here has left it, until it has been read again. Otherwise a dialog that opens
 * in between would take the operator's own change for someone else's.
 */
export function useLatest(read: Credential | undefined): Credential | undefined {
  const saved = lastSaved.use();
  useLayoutEffect(() => lastSaved.set(undefined), [read]);
  return saved && saved.id === read?.id ? saved : read;
}

export async function patch(
  device: Credential,
  fields: object,
  condition?: ReturnType<typeof ifUnchanged>,
): Promise<PatchedCredential> {
  const saved = await call<PatchedCredential>("PATCH", devicePath(device), fields, condition);
  lastSaved.set({ ...saved, password: undefined });
  return saved;
}

/** Changes a device, unless it is no longer as `device` shows it. */
export function patchIfUnchanged(device: Credential, fields: object): Promise<PatchedCredential> {
  return patch(device, fields, ifUnchanged(device));
}
