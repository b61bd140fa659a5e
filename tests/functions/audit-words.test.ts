import { expect, test } from "vitest";
import { actionText, changeTexts, originText, restoredText } from "../../shared/api/audit-words.ts";

const said = (action, changes, most = undefined) =>
  [actionText({ action }), ...changeTexts({ action, changes }, most)].join("; ");

test.each([
  ["credential.revoke", { status: { from: "active", to: "revoked" } }, "device revoked"],
  ["credential.create", { status: { to: "suspended" } }, "device added; status: suspended"],
  ["credential.rotate", { password: {} }, "device rotated; password: changed"],
  ["credential.remove", { groups: { from: ["a"] } }, "device removed; groups: was a"],
  [
    "credential.update",
    { groups: { added: ["x", "a, b"], removed: ["y"] }, clientId: { from: "none" } },
    'device changed; groups: added x, "a, b" and removed y; client id: from "none" to none',
  ],
  [
    "group.update",
    { rules: { added: [{ pattern: "a/#", level: "read" }] } },
    "group changed; rules: added read a/#",
  ],
  ["tenant.update", { deny: { omitted: true } }, "tenant changed; deny list: too large to keep"],
  ["widget.update", { isOn: { from: false, to: 0 } }, "widget changed; is on: from false to 0"],
  ["widget.constructor", { toString: { to: { a: [1] } } }, "widget.constructor; to string: (a 1)"],
])("%s with %j is put in words", (action, changes, words) => {
  expect(said(action, changes)).toBe(words);
});

test("a long list says how much is left out", () => {
  expect(said("tenant.update", { allow: { added: ["a", "b", "c"] } }, 1)).toBe(
    "tenant changed; allow list: added a and 2 more",
  );
});

test("an entry says how it came about, and whether it was restored", () => {
  const by = { id: "1", name: "ann" };
  expect([originText({ via: "api" }), restoredText({})]).toEqual([undefined, undefined]);
  expect(originText({ via: "credid", key: by })).toBe("via credid, with key ann");
  expect(restoredText({ restored: { by } })).toBe("entry restored from an export by ann");
});
