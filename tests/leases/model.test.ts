import fc from "fast-check";
import { expect, test } from "vitest";
import { FAMILIES_CHECKS_READ } from "../../shared/store/families.ts";
import { WAYS } from "../support/damage.ts";
import { holds, LONG } from "../support/property.ts";
import { createModel, POLLING, PUSHED } from "./model.ts";
import { createWorldOfIdentities } from "./world-of-identities.ts";

/** Each round logs in, makes a change while other things happen, and then reads the feed. */
function rounds({ changeNames, stepNames }) {
  const step = (names) => fc.tuple(fc.constantFrom(...names), fc.nat(1), fc.nat(23));
  const noise = fc.array(step([...stepNames, "heartbeat", "lose"]), { maxLength: 4 });
  return fc.array(
    fc.tuple(fc.nat(1), fc.boolean(), noise, step(changeNames), noise, fc.boolean()),
    {
      minLength: 3,
      maxLength: 6,
    },
  );
}

async function play(scenario, totals, options) {
  const model = await createModel(options);
  try {
    for (const [which, slowly, before, change, after, mend] of scenario) {
      const logins = slowly
        ? [0, 1, 2].map((n) => ["logInSlowly", which, change[2] + n])
        : [["logIn", which]];
      const ending = [["poll", which], ["deliver", which], ...(mend ? [["restore"]] : [])];
      for (const step of [...logins, ...before, change, ...after, ...ending])
        await model.take(...step);
    }
  } finally {
    await model.end();
  }
  for (const name in model.seen) totals[name] = (totals[name] ?? 0) + model.seen[name];
}

const OWN_IDENTITIES = { create: createWorldOfIdentities };

/** Plays random scenarios, and counts what happened in them. */
async function playSome(runs, options = {}) {
  const [totals, scenarios] = [{}, rounds(await createModel(options))];
  await holds(
    fc.asyncProperty(scenarios, (it) => play(it, totals, options)),
    runs,
  );
  return totals;
}

test(
  "a leased answer is what the functions say at the bridge's place in the feed",
  LONG,
  async () => {
    const totals = await playSome(20);
    for (const name in totals) expect(totals[name], name).toBeGreaterThan(0);
  },
);

test("so it is for devices that bring their own identity", LONG, async () => {
  await playSome(2, OWN_IDENTITIES);
  await everyChange(POLLING, ["poll"], OWN_IDENTITIES);
});

/** Every change to every device, each between a login and the steps by which a bridge learns of it. */
async function everyChange(only, learning, faults = {}) {
  const model = await createModel({ only, ...faults });
  for (const change of ["withdrawKey", ...model.changeNames]) {
    const perDevice = model.changeNames.indexOf(change) <= model.changeNames.indexOf("remove");
    for (const n of perDevice && change !== "withdrawKey" ? [0, 1, 2] : [0]) {
      const undo = change === "revoke" ? [["remove", 0, n], ["restore"]] : [["restore"]];
      const learns = learning.map((name) => [name, only]);
      for (const step of [["logIn", only], [change, 0, n], ...learns, ...undo])
        await model.take(...step);
    }
  }
  expect(model.seen.leased).toBeGreaterThan(100);
}

test.each([
  ["polled", POLLING, ["poll"]],
  ["pushed", PUSHED, ["poll"]],
  ["lost on its way, and found by a heartbeat", PUSHED, ["lose", "heartbeat", "heartbeat"]],
])("so it is after each kind of change that is %s", LONG, (_, only, steps) =>
  everyChange(only, steps),
);

test("and not once a heartbeat renews without comparing", LONG, () =>
  expect(everyChange(PUSHED, ["lose", "heartbeat"], { comparesNothing: true })).rejects.toThrow(
    "a renewal",
  ),
);

test("and after a change whose entry in the feed is damaged", LONG, async () => {
  const model = await createModel();
  for (const n of Object.keys(WAYS).keys()) {
    const steps = [["logIn"], ["suspend", 0, n], ["damageFeed", 0, n], ["poll"], ["restore"]];
    for (const step of steps) await model.take(...step);
  }
  expect(model.seen.leased).toBeGreaterThan(0);
});

/** For each kind of record that only an authority's devices read, a change that writes nothing else. */
const OF_AUTHORITIES = { trust: "retireKey", serials: "barUnlisted", bars: "barUnnoted" };

test.each(Object.entries(OF_AUTHORITIES))(
  "and not once the feed leaves out an authority's records of kind %s",
  LONG,
  async (omitted, change) => {
    const model = await createModel({ only: POLLING, omitted, ...OWN_IDENTITIES });
    for (const step of ["seeRegistered", "logIn", change]) await model.take(step);
    await expect(model.take("poll")).rejects.toThrow("a leased answer");
  },
);

// No login that is leased reads a group. tests/functions/changes.test.ts has their events.
test.each(FAMILIES_CHECKS_READ.filter((kind) => kind !== "groups" && !(kind in OF_AUTHORITIES)))(
  "and not once the feed leaves out the records of kind %s",
  LONG,
  (kind) =>
    expect(everyChange(POLLING, ["poll"], { omitted: kind })).rejects.toThrow("a leased answer"),
);
