// The order of a restore. Two things admit a peer that has no credential: a token issuer, and a
// tenant's `curveAllowAny`. A revoked credential is what bars such a peer, so both must come back
// after the credentials, though an export lists them first.
// An authority needs nothing here: it has two lines, which the export lists in a safe order.
// The audit trail follows all of that, so that no device waits for history.

/** A line of an export that may not have been validated yet. */
type Line = { kind?: unknown; settings?: unknown; curveAllowAny?: unknown } | null;

/** Whether a line is restored only at the end. The note of an issuer's removal stays behind it. */
export function isRestoredLast(line: unknown): boolean {
  const { kind, settings } = (line as Line) ?? {};
  return kind === "issuer" || (kind === "removal" && settings !== undefined);
}

/** Whether a line is restored twice: first without `curveAllowAny`, and whole at the end. */
export function isRestoredTwice(line: unknown): boolean {
  const { kind, curveAllowAny } = (line as Line) ?? {};
  return kind === "tenant" && curveAllowAny === true;
}

export function isAuditEntry(line: unknown): boolean {
  return (line as Line)?.kind === "audit";
}
