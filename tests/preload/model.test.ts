import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { holds, LONG } from "../support/property.ts";
import { fleetOfIdentities } from "./fleet-of-identities.ts";
import { createModel, POLLING, PUSHED } from "./model.ts";

async function play(steps, options = {}) {
  const model = await createModel(options);
  try {
    for (const step of steps) await model.take(...step);
  } finally {
    await model.end();
  }
  return model.seen;
}

/** Each round changes the site before and during one gateway's fetching, while other things happen. */
function scenarios({ ofDevice, ofSite, steps }) {
  const n = fc.noBias(fc.nat(599));
  const step = (names) => fc.tuple(fc.noBias(fc.constantFrom(...names)), fc.nat(1), n);
  const change = fc.oneof({ weight: 2, arbitrary: step(ofDevice) }, step(ofSite));
  const noise = fc.array(step(steps.filter((it) => it !== "settle")), { maxLength: 3 });
  const fetching = fc.constantFrom("fetch", "fetchSlowly", "fetchRacing", "fetchUntilBroken");
  const ending = fc.constantFrom("fetch", "catchUp", "settle");
  const round = fc
    .tuple(fc.nat(1), change, noise, fetching, n, change, noise, ending)
    .map(([which, first, before, fetch, n, second, after, end]) => [
      ...[first, ["poll", which], ...before, [fetch, which, n]],
      ...[second, ...after, ["poll", which], ["deliver", which], [end, which]],
    ]);
  const start = fc.subarray([POLLING, PUSHED].map((which) => ["catchUp", which]));
  return fc.tuple(start, fc.array(round, { minLength: 3, maxLength: 5 }));
}

const OWN_IDENTITIES = { create: fleetOfIdentities };

/** Plays random scenarios, and counts what happened in them. */
async function playSome(runs, options = {}) {
  const totals = {};
  const { names } = await createModel(options);
  const property = fc.asyncProperty(scenarios(names), async ([start, rounds]) => {
    const steps = [...start, ...rounds.flat(), ["settle", POLLING], ["settle", PUSHED]];
    const seen = await play(steps, options);
    for (const name in seen) totals[name] = (totals[name] ?? 0) + seen[name];
  });
  await holds(property, runs);
  return totals;
}

test("gateways preload what they may, and answer as the functions would", LONG, async () => {
  const totals = await playSome(4);
  for (const name of ["allowed", "afterKill", "sent", "settled", "raced", "carried"])
    expect(totals[name], name).toBeGreaterThan(0);
});

/** One gateway's steps, written as "name" or "name n". It settles at the end. */
function story(only, text, options = {}) {
  const steps = `${text}, settle`.split(/,\s+/).map((step) => step.split(" "));
  return play(
    steps.map(([name, n = 0]) => [name, only, Number(n)]),
    { only, ...options },
  );
}

// A number's last digit is the device, by its place in world.ts, and the rest chooses the group.
const STORIES = {
  "joins, leaves and moves": `catchUp, join 5, join 17, move 20, leave 3, joinRoot 9, create, import,
    settle, leave 3, leave 9, remove 4, revoke 1, elsewhere`,
  "rotations and ends": `catchUp, rotate 0, choose 1, rotate 2, end 3, postpone 4, reset 9, settle,
    wait 1, kill 1, wait 1, catchUp, upkeep`,
  "a weak hash, and its upgrade": "settle, logInElsewhere 2",
  "groups that are edited, removed and made again": `catchUp, rules 0, poll, fetch, removeGroup 0,
    rules 0, join 5, settle, replaceKey, settle, restore`,
  "the tenant's edits": `catchUp, logIn 5, deny, poll, fetch, seclevel, catchUp, open, catchUp,
    shortLeases, catchUp, wait 2, noLeases, join 5, settle, plain`,
  "changes that overtake an answer": `catchUp, describe 0, rules 0, poll, fetchSlowly, suspend 0,
    rules 0, poll, deliver, plain, deny, poll, fetchSlowly, seclevel, poll, deliver`,
  "an answer that is ahead of the feed": "catchUp, describe 0, poll, reset 0, fetch, poll, fetch",
  "a download that breaks while the site changes": `poll, fetch, poll, fetchUntilBroken 0, join 5,
    suspend 0, suspend 3, kill 0, poll, fetchUntilBroken 1, move 9, kill 1`,
  "a kill just after a revocation": "catchUp, revoke 0, poll, kill 0",
  "a spare with an earlier copy": "catchUp, copyFolder, revoke 0, join 5, catchUp, useSpare",
  "a rollback": "catchUp, backUp, create, reset 0, catchUp, rollBack, describe 3, suspend 4",
  "a rollback to before the index": "settle, rollBack, settle, join 5",
  "a key that is rotated, narrowed and removed": `catchUp, rotateKey 0, settle, otherKey 0, settle,
    removeKey`,
  "a later tenant of the same name": "catchUp, replaceTenant, settle, replaceKey",
};

test.each(Object.entries(STORIES).map(([name, text], n) => [name, text, n % 2 ? PUSHED : POLLING]))(
  "so does a gateway through %s",
  LONG,
  async (_, text, only) => expect((await story(only, text)).allowed).toBeGreaterThan(0),
);

test("so does one whose news carries the new members", LONG, async () => {
  const text = `settle, create, poll, join 5, poll, import 20, join 7, joinRoot 7, poll, move 12, poll,
    join 8, suspend 8, poll, create, lose, heartbeat, create, poll, remove 5, poll, repeat 3, poll,
    create 10, removeGroup 1, poll, create, noLeases, poll, plain, settle, create, removeKey, poll`;
  expect((await story(PUSHED, text)).pushed).toBeGreaterThan(1);
});

test.each([
  ["password", "suspend 0", "a leased answer"],
  ["groups", "rules 0", "a leased answer"],
  ["tenants", "deny", "a leased answer"],
  ["members", "join 5", "the members that a gateway holds"],
])("and not once the feed leaves out the records of kind %s", LONG, (omitted, change, fault) =>
  expect(story(POLLING, `catchUp, ${change}, poll`, { omitted })).rejects.toThrow(fault),
);

describe("with devices that bring their own identity", () => {
  test("gateways answer as the functions would", LONG, async () => {
    expect((await playSome(1, OWN_IDENTITIES)).sent).toBeGreaterThan(0);
  });

  // The devices are those of fleet-of-identities.ts. The rest of a number chooses the certificate.
  test.each([
    [
      "an authority's life",
      POLLING,
      `catchUp, rollOver, renew 0, settle, retireKey, poll, kill 0, settle, removeAuthority, settle,
        addAuthority, poll, fetchSlowly, retireKey, poll, deliver, settle, addAuthority, beginRestore,
        settle, restore, settle, replaceAuthority`,
    ],
    [
      "enrolment, renewals, bars, revocation and removal",
      PUSHED,
      `settle, enrol, poll, renew 10, renew 20, renew 10, settle, bar 10, poll, bar 6, revoke 1, poll,
        settle, remove 0, poll, reimport 0, logInElsewhere 0`,
    ],
    [
      "a device's certificate that is registered",
      POLLING,
      `catchUp, register 0, poll, settle, unregister, settle, describe 0, poll, fetchSlowly,
        register 0, poll, deliver`,
    ],
    [
      "changes of keys, and the ends of tokens, keys and certificates",
      PUSHED,
      `settle, withdrawKey 3, otherAudience 4, poll, settle, endKey 3, bothKeys 4, settle, wait 1,
        setClock 3, kill 1, settle, wait 2, setClock 0, kill 1`,
    ],
  ])("so does one through %s", LONG, async (_, only, text) => {
    expect((await story(only, text, OWN_IDENTITIES)).allowed).toBeGreaterThan(0);
  });

  test.each([
    ["trust", "retireKey"],
    ["certificate", "register 0"],
    ["password", "withdrawKey 3"],
    ["password", "revoke 0"],
  ])("and not once the feed leaves out the kind %s, through %s", LONG, (omitted, change) => {
    const told = story(POLLING, `catchUp, ${change}, poll`, { omitted, ...OWN_IDENTITIES });
    return expect(told).rejects.toThrow("a leased answer");
  });
});
