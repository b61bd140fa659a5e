import { expect, test } from "vitest";
import { mayMend, mendedBy, sequelOf } from "../../infra/console/ui/parts/devices/remedies.ts";
import { REASONS } from "../../infra/console/ui/reasons.ts";

const ago = (minutes) => new Date(Date.now() - minutes * 60_000).toISOString();
const device = (fields = {}) => ({ status: "active", updatedAt: ago(900), ...fields });
const refusal = (reason, minutes = 5, detail = undefined) => ({ reason, at: ago(minutes), detail });
const edited = { updatedAt: ago(1) };

test.each([
  ["suspended", { status: "suspended" }, "status"],
  ["suspended", edited, "lifted"],
  ["suspended", { status: "revoked", ...edited }, "status"],
  ["wrong_password", { status: "revoked" }, "status"],
  ["wrong_password", { status: "suspended", ...edited }, "stands"],
  ["revoked", edited, "lifted"],
  ["expired", { notAfter: ago(10) }, "status"],
  ["expired", { notAfter: ago(-10), ...edited }, "lifted"],
  ["expired", {}, "stands"],
  ["not_yet_valid", { notBefore: ago(-10) }, "status"],
  ["not_yet_valid", { notBefore: ago(1) }, "lifted"],
])("a refusal as %s of a device with %j is %s", (reason, fields, sequel) => {
  expect(sequelOf(device(fields), refusal(reason), ago(60))).toBe(sequel);
});

test("a later login ends every alarm, though it does not prove a right", () => {
  const sequels = Object.keys(REASONS).map((it) => [
    it,
    sequelOf(device(), refusal(it, 60), ago(1)),
  ]);
  expect(sequels.filter(([, sequel]) => sequel !== "allowed")).toEqual([
    ["no_right", "quiet"],
    ["impersonation_refused", "quiet"],
  ]);
  expect(sequelOf(device(), refusal("no_right"), ago(1))).toBe("stands");
  expect(sequelOf(device(edited), refusal("no_right", 5, "suspended"))).toBe("lifted");
});

test("only a refusal that passes by itself fades with time", () => {
  const after = (reason, minutes) => sequelOf(device(), refusal(reason, minutes));
  expect([after("throttled", 5), after("throttled", 60), after("wrong_password", 600)]).toEqual([
    "stands",
    "quiet",
    "stands",
  ]);
});

test("a reason whose remedy is on another page names the change that ends its alarm", () => {
  const unwatched = Object.entries(REASONS).filter(([it, { page }]) => page && !mendedBy(it)[0]);
  // These are refusals of a name that is no device's, or not this device's.
  expect(unwatched.map(([it]) => it)).toEqual([
    "unknown_tenant",
    "unknown_credential",
    "name_taken",
  ]);
});

test.each([
  ["address_denied", "tenant.update", { deny: { removed: ["10.0.0.1"] } }, true],
  ["address_denied", "tenant.update", { deny: { added: ["10.0.0.2"] } }, false],
  ["address_denied", "tenant.update", { leaseSeconds: { to: 60 } }, false],
  ["no_right", "group.create", { rules: { to: [] } }, true],
  ["no_right", "credential.update", { clientId: { to: "a" } }, false],
  ["authority_expired", "authority.update", { certificates: { added: [{}] } }, true],
  ["clock_ahead", "credential.update", { audience: { to: "a" } }, false],
  ["constructor", "credential.update", {}, false],
])("%s after %s with %j may be mended: %s", (reason, action, changes, wanted) => {
  expect(mayMend({ action, changes }, { reason })).toBe(wanted);
});
