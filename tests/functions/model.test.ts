import fc from "fast-check";
import { expect, test } from "vitest";
import { tempStore, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { holds, LONG } from "../support/property.ts";
import { looping } from "../support/races.ts";
import { expectTrueTrail } from "../support/trail.ts";

// An operator, Credid users and a backup job work at once, each through an instance of its own, on
// one real store. The seed decides what each does, and how long each call to the store is put off.

const USERS = 3;
const ORDERS = ["revoke", "suspend", "end", "reset", "demote", "remove", "retire key", "rest"];
const QUERIES = ["GEN TOKEN", "USER ADD GROUP : \\a root", "GROUP ADD : by_NAME write COUNT"];

const scenario = fc.record({
  orders: fc.array(fc.tuple(fc.constantFrom(...ORDERS), fc.nat(USERS - 1)), {
    minLength: 6,
    maxLength: 14,
  }),
  choices: fc.noShrink(fc.infiniteStream(fc.nat(59))),
  overwrite: fc.boolean(),
});

function carryOut(api, order, { credential, key }) {
  const patch = (fields) => api.call("PATCH", api.pathOf(credential), fields);
  switch (order) {
    case "revoke":
      return patch({ status: "revoked" });
    case "suspend":
      return patch({ status: "suspended" });
    case "end":
      return patch({ notAfter: api.at(-1000) });
    case "reset":
      return patch({ generatePassword: true });
    case "demote":
      return patch({ removeGroups: ["root"] });
    case "remove":
      return api.call("DELETE", api.pathOf(credential));
    case "retire key":
      return api
        .call("POST", `/v1/keys/${key.id}/rotate`, { graceSeconds: 0 })
        .then(() => api.call("DELETE", `/v1/keys/${key.id}`));
    default:
      return api.call("GET", "/v1/whoami");
  }
}

async function play({ orders, choices, overwrite }, seen) {
  const pick = (count) => choices.next().value % count;
  const store = tempStore();
  const clock = { time: Date.now() };
  const [observer, operator, gateway, backup] = [0, 1, 2, 3].map(() => testApp({ store, clock }));
  for (const { faults } of [operator, gateway, backup]) {
    faults.get =
      faults.list =
      faults.commit =
        async () => {
          for (let turns = pick(6); turns > 0; turns--) await new Promise(setImmediate);
        };
  }

  const users = [];
  for (let n = 0; n < USERS; n++) {
    const credential = await observer.add({ username: `u${n}`, groups: ["root", "user"] });
    const key = await observer.must("POST", "/v1/keys", { role: "admin" });
    users.push({ credential, key, ask: await gateway.credid(credential), said: new Set() });
  }
  const rulesBy = async ({ credential }) =>
    (await observer.call("GET", `/v1/tenants/default/groups/by_${credential.username}`)).body.rules;

  let written = 0;
  const stopUsers = looping(4, async () => {
    const { ask, credential } = users[pick(USERS)];
    const query = QUERIES[pick(QUERIES.length)].replace("NAME", credential.username);
    const reply = await ask(query.replace("COUNT", `rule${written++}`));
    if (reply.startsWith("success")) seen.add("a user wrote");
  });

  const exports = [await observer.exported()];
  const restores = { begun: 0, ended: 0 };
  const stopBackups = looping(1, async () => {
    if (pick(3) === 0) return exports.push(await backup.exported());
    restores.begun++;
    const refusals = await backup.restore(exports[pick(exports.length)], { overwrite });
    restores.ended++;
    if (refusals.some((it) => it.includes("--revive"))) seen.add("a revival was refused");
  });

  async function expectWordKept(user) {
    const { credential, key, ask, said } = user;
    const ordered = (...any) => any.some((order) => said.has(order));
    const shown = await observer.call("GET", observer.pathOf(credential));
    // A restore asks for what was only removed, and with --overwrite for old passwords and groups.
    if (said.has("remove") && restores.begun === user.restoresEnded) expect(shown.status).toBe(404);
    if (said.has("remove") && shown.status === 200) seen.add("a removal was undone on request");
    if (ordered("revoke", "suspend", "end") || (ordered("reset") && !overwrite))
      expect(await observer.outcome(login(credential))).toMatch(
        /^(rejected|disabled|outside_validity)$/,
      );
    if (ordered("revoke", "suspend", "end", "reset", "remove"))
      expect(await ask("GEN TOKEN")).toMatch(/^failure not connected/);
    if (ordered("demote") && !overwrite) expect(shown.body.groups ?? []).not.toContain("root");
    if (user.lastRules && !overwrite) expect(await rulesBy(user)).toEqual(user.lastRules.rules);
    if (ordered("retire key"))
      expect((await observer.withKey(key.key).call("GET", "/v1/keys")).status).toBe(401);
  }

  try {
    for (const [order, n] of orders) {
      const [user, restoresEnded] = [users[n], restores.ended];
      const { status } = await carryOut(operator, order, user);
      // Gone or already revoked, but never crowded out.
      expect([200, 204, 404, 409], order).toContain(status);
      if (status < 300) {
        user.said.add(order);
        seen.add(order);
        if (order === "remove") user.restoresEnded = restoresEnded;
        if (!["retire key", "rest"].includes(order))
          user.lastRules ??= { rules: await rulesBy(user) };
      }
      for (const it of users) await expectWordKept(it);
    }
  } finally {
    await Promise.all([stopUsers(), stopBackups()]);
  }
  for (const records of exports) {
    restores.begun++;
    await observer.restore(records, { overwrite });
    for (const it of users) await expectWordKept(it);
  }
  await expectTrueTrail(
    observer,
    users.flatMap(({ credential, key }) => [credential.password, key.key]),
  );
}

test("no acknowledged revocation, demotion or removal is undone unasked", LONG, async () => {
  const seen = new Set();
  await holds(
    fc.asyncProperty(scenario, (it) => play(it, seen)),
    12,
  );
  expect(seen).toEqual(
    new Set([
      ...ORDERS,
      "a removal was undone on request",
      "a revival was refused",
      "a user wrote",
    ]),
  );
});
