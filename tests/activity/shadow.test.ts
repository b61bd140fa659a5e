import { expect, test } from "vitest";
import { serveShadow } from "../../infra/bridge/listeners/mosquitto/shadow/service.ts";
import { ACTIVITY } from "../../shared/activity/limits.ts";
import { DIFFERENCES } from "../../shared/api/shadow.ts";
import { LIMITS } from "../../shared/limits.ts";
import { recordingApp, totals } from "../support/activity.ts";
import { DAY, HOUR } from "../support/app.ts";
import { gateway } from "../support/gateway.ts";

const login = (password) => ({
  ...{ type: "login", tenant: "default", username: "pump", password },
  address: "10.0.0.7",
});
const publish = (username, topic) => ({ action: "publish", tollgate: "deny", username, topic });

async function inShadow(app, check) {
  const { results } = await app.must("POST", "/v1/batch", { checks: [check], shadow: true });
  return results[0].code ?? results[0].result;
}

test("wrong shadow guesses lock no device out, and meet a limit of their own at every instance", async () => {
  const app = recordingApp();
  await app.add({ username: "pump", password: "the right one" });
  for (let n = 0; n < LIMITS.freeGuesses; n++)
    expect(await inShadow(app, login(`guess ${n}`))).toBe("rejected");
  const other = recordingApp({ store: app.store, clock: app.clock });
  expect(await inShadow(other, login("the right one"))).toBe("throttled");
  expect(totals(await app.overview())).toMatchObject({ allow: 0, deny: 0, unavailable: 0 });
  expect(await app.outcome(login("the right one"))).toBe("allow");
});

test("a shadow login writes nothing, even where a real one would", async () => {
  const app = recordingApp();
  const pump = await app.add({ username: "pump", password: "the right one" });
  await app.tenant("default", { keepHashes: "mosquitto" });
  let commits = 0;
  app.faults.commit = () => commits++;
  expect(await inShadow(app, login("the right one"))).toBe("allow");
  expect([commits, await app.of(pump)]).toEqual([0, {}]);
  await app.outcome(login("the right one"));
  expect(commits).toBe(1);
});

test("differences outlast an outage, a fold and a restart, and go after a week", async () => {
  const app = recordingApp();
  const bridge = await gateway(app, {
    leases: false,
    reportsAs: { name: "plant", tenant: "default" },
  });
  bridge.online = false;
  bridge.shadows.add("default", publish("pump", "locks/\nfront"));
  await bridge.reporter.flush();
  const at = app.at(0);
  app.clock.time += HOUR;
  bridge.online = true;
  await bridge.reporter.flush();
  await app.fold();

  const restarted = recordingApp({ store: app.store, clock: app.clock });
  const { differences, refusals, unlistedDifferenceAt } = await restarted.overview();
  expect(differences).toEqual([{ ...publish("pump", "locks/\ufffdfront"), gateway: "plant", at }]);
  expect([refusals, unlistedDifferenceAt]).toEqual([[], undefined]);
  app.clock.time += 7 * DAY;
  expect((await restarted.overview()).differences).toBeUndefined();
});

test("the list is bounded, says when it is cut, and one device cannot fill it", async () => {
  const app = recordingApp();
  const bridge = await gateway(app, {
    leases: false,
    reportsAs: { name: "plant", tenant: "default" },
  });
  async function after(count, differenceOf) {
    for (let n = 0; n < count; n++) bridge.shadows.add("default", differenceOf(n));
    await bridge.reporter.flush();
    return app.overview();
  }
  await after(1, () => publish("quiet", "t"));
  const busy = await after(5000, (n) => publish("busy", `t/${n}`));
  expect(busy.differences).toHaveLength(ACTIVITY.differencesPerDevice + 1);
  expect(busy.differences.map((it) => it.username)).toContain("quiet");
  expect(busy.unlistedDifferenceAt).toBe(app.at(0));
  expect((await after(5000, (n) => publish(`d${n}`, "t"))).differences).toHaveLength(DIFFERENCES);
});

test("a key cannot report differences for another tenant", async () => {
  const app = recordingApp();
  await app.tenant("other");
  const outsider = app.withKey(await app.newKey("verify", ["other"]));
  const report = { name: "plant", version: "1", everySeconds: 60, tenants: [] };
  for (const tenant of ["default", "other"]) {
    const differences = { tenant, items: [{ ...publish("pump", "t"), ageMs: 0 }] };
    await outsider.must("POST", "/v1/gateway-reports", { ...report, differences });
  }
  expect((await app.overview()).differences).toBeUndefined();
  expect((await app.overview("other")).differences).toHaveLength(1);
});

test("a bridge asks only functions that advertise shadow checks, asks once, and takes no outage for a difference", async () => {
  const app = recordingApp();
  const bridge = await gateway(app, { leases: false });
  const asked = [];
  const api = {
    call: async ({ path, body, answer }) => {
      asked.push(path);
      return answer.parse(await app.must("POST", path, body));
    },
  };
  let hear, endPoll;
  const nextPoll = () =>
    new Promise((resolve) => {
      endPoll = resolve;
    });
  const pacer = { ...bridge.pacer, nextPoll };
  const peer = { settings: [], notify: ([type]) => hear(type) };
  const plugin = serveShadow({ ...bridge, api, pacer, log: app.log, tenantOf: () => "default" })(
    peer,
  );
  await bridge.pacer.pollIfDue();
  const seen = ["1", "login", "allow", "10.0.0.7", "id", "pump", "a password"];
  const see = () =>
    new Promise((resolve) => {
      hear = resolve;
      plugin.notes.seen(seen.map((it) => Buffer.from(it)));
    });

  const { accepts } = bridge.shadows;
  bridge.shadows.accepts = ["pem"];
  expect([await see(), asked]).toEqual(["unjudged", []]);
  bridge.shadows.accepts = accepts;
  app.faults.get = (keys) => {
    if (JSON.stringify(keys).includes("pump")) throw new Error("the store is down");
  };
  expect([await see(), bridge.shadows.isEmpty]).toEqual(["unjudged", true]);
  app.faults.get = undefined;
  expect([await see(), bridge.shadows.isEmpty]).toEqual(["judged", false]);

  // A verdict is used again, until the feed shows a change.
  const checksFor = async () => {
    asked.length = 0;
    await see();
    return asked.length;
  };
  expect(await checksFor()).toBe(0);
  const pump = await app.add({ username: "pump", password: "a password" });
  await bridge.pacer.pollIfDue();
  expect([await checksFor(), await checksFor()]).toEqual([1, 0]);
  // What is seen while the uplink is down waits for it.
  await app.patch(pump, { status: "revoked" });
  bridge.online = false;
  await bridge.pacer.pollIfDue();
  const waiting = see();
  bridge.online = true;
  await bridge.pacer.pollIfDue();
  endPoll();
  expect(await waiting).toBe("judged");
  const reasons = bridge.log.lines
    .filter(({ event }) => event === "difference")
    .map((it) => it.reason);
  expect(reasons).toEqual(["unknown_credential", "disabled"]);
  plugin.close();
});
