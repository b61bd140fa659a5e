import { expect, test } from "vitest";
import { mendedBy, mendOf, sequelOf } from "../../infra/console/ui/parts/devices/remedies.ts";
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

const address = "10.0.0.1";
const [plain, perhaps, none] = [true, false, undefined];

test.each([
  ["address_denied", "tenant.update", { deny: { removed: [address] } }, plain],
  ["address_denied", "tenant.update", { deny: { removed: ["10.0.0.2"] } }, perhaps],
  [
    "address_denied",
    "tenant.update",
    { deny: { removed: [address], added: ["10.0.0.0/8"] } },
    perhaps,
  ],
  ["address_denied", "tenant.update", { deny: { added: ["10.0.0.2"] } }, none],
  ["address_denied", "tenant.update", { leaseSeconds: { to: 60 } }, none],
  ["address_not_allowed", "tenant.update", { allow: { added: [address] } }, plain],
  ["address_not_allowed", "tenant.update", { allow: { added: ["10.0.0.2"] } }, perhaps],
  ["seclevel_too_low", "tenant.update", { minSeclevel: { from: 2, to: 3 } }, none],
  ["seclevel_too_low", "tenant.update", { minSeclevel: { from: 3, to: 2 } }, perhaps],
  ["authority_closed", "authority.update", { closed: { from: true, to: false } }, plain],
  ["authority_closed", "authority.update", { closed: { from: false, to: true } }, none],
  ["wrong_password", "credential.rotate", { password: {} }, perhaps],
  ["no_right", "group.create", { rules: { to: [] } }, perhaps],
  ["no_right", "credential.update", { clientId: { to: "a" } }, none],
  ["authority_expired", "authority.update", { certificates: { added: [{}] } }, perhaps],
  ["clock_ahead", "credential.update", { audience: { to: "a" } }, none],
  ["constructor", "credential.update", {}, none],
])("%s after %s with %j is plainly mended: %s", (reason, action, changes, wanted) => {
  expect(mendOf([{ action, changes }], { reason, address })?.isPlain).toBe(wanted);
});

test("an address that was let in and barred again is not plainly mended", () => {
  const edit = (minutes, deny) => ({
    at: ago(minutes),
    action: "tenant.update",
    changes: { deny },
  });
  const items = [edit(1, { added: [address] }), edit(2, { removed: [address] })];
  expect(mendOf(items, { reason: "address_denied", address }).isPlain).toBe(false);
});
