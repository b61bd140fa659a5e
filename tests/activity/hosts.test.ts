import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { recordingApp, totals } from "../support/activity.ts";
import { ADMIN_KEY, tempStore } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { lambdaHost } from "../support/lambda.ts";
import { describeWith } from "../support/needs.ts";
import { authserverClient } from "../support/text-protocols.ts";
import { ANY_PORT, nodeHost, startUp, tollgate } from "../support/tollgate.ts";
import { workerdHost } from "../support/workerd.ts";

const OFF = { TOLLGATE_ACTIVITY: "off" };
const password = generateSecret("password");
const overview = (api) => api.must("GET", "/v1/tenants/default/activity");

/** Read at another instance, since the one that refused would write before it answers. */
async function showsElsewhere(here, elsewhere) {
  const pump = await here.add({ username: "pump" });
  await here.verify(login(pump));
  await here.verify(login({ ...pump, password }, { address: "10.0.0.7" }));
  const activity = () => elsewhere.must("GET", `${here.pathOf(pump)}/activity`);
  await expect.poll(activity, { timeout: 10_000, interval: 250 }).toMatchObject({
    lastAllowedAt: expect.any(String),
    lastRefusal: { reason: "wrong_password", protocol: "http", address: "10.0.0.7" },
  });
}

test("a new password's first use is noted on workerd in the KV mode", async () => {
  const host = await workerdHost(ADMIN_KEY, { kv: true });
  const api = httpClient(host.url, ADMIN_KEY);
  const old = await api.add({ username: "pump" });
  const fresh = await api.patch(old, { generatePassword: true, graceSeconds: 3600 });
  const behind = () => api.must("GET", "/v1/tenants/default/credential-count?oldPassword=true");
  expect([await api.outcome(login(old)), await behind()]).toEqual(["allow", { count: 1 }]);
  expect([await api.outcome(login(fresh)), await behind()]).toEqual(["allow", { count: 0 }]);
  async function afterUpkeep() {
    await host.schedule();
    return api.must("GET", api.pathOf(old));
  }
  await expect.poll(afterUpkeep).toHaveProperty("newPasswordUsedAt");
  expect(await api.events()).toEqual([]);
});

describe("a refusal shows within ten seconds", () => {
  test("on Node", async () => {
    const { url, data } = await nodeHost(ADMIN_KEY);
    // A folder has one server, so the other instance is an app that only reads its file.
    const reader = recordingApp({
      store: tempStore(join(data, "tollgate.db")),
      clock: { time: Date.now() },
    });
    await showsElsewhere(httpClient(url, ADMIN_KEY), reader);
  });

  test("on workerd, and the schedule keeps it", async () => {
    // The Worker builds an app for each environment, so these stand for three isolates.
    const around = `
      import worker from "./worker.js";
      export { StoreObject } from "./worker.js";
      const envs = {};
      export default {
        scheduled: worker.scheduled,
        fetch(request, env, context) {
          const [, name, path] = /^\\w+:\\/\\/[^/]+\\/(\\w+)(.*)/.exec(request.url);
          envs[name] ??= { ...env, TOLLGATE_ACTIVITY: name === "off" ? "off" : undefined };
          return worker.fetch(new Request("http://tollgate" + path, request), envs[name], context);
        },
      };`;
    const host = await workerdHost(ADMIN_KEY, { around });
    const [a, b, off] = ["a", "b", "off"].map((it) => httpClient(`${host.url}/${it}`, ADMIN_KEY));
    await off.verify(login({ username: "unseen", password }));
    await showsElsewhere(a, b);
    await host.schedule();
    expect(totals(await overview(b))).toEqual({ allow: 1, deny: 1, unavailable: 0 });
    expect((await overview(off)).enabled).toBe(false);
  });

  describeWith(JAVA, "on Lambda", () => {
    test("and the schedule keeps it", async () => {
      const { env } = await (await startDynamo()).newTable();
      const hosts = await Promise.all(
        [{}, {}, OFF].map((more) => lambdaHost({ ...env, TOLLGATE_ADMIN_KEY: ADMIN_KEY, ...more })),
      );
      const [a, b, off] = hosts.map(({ url }) => httpClient(url, ADMIN_KEY));
      await off.verify(login({ username: "unseen", password }));
      await showsElsewhere(a, b);
      expect((await hosts[1].schedule()).ok).toBe(true);
      expect(totals(await overview(b))).toEqual({ allow: 1, deny: 1, unavailable: 0 });
      expect((await overview(off)).enabled).toBe(false);
    });
  });
});

test("the command says why a device was refused, and at which gateway", async () => {
  const up = await startUp(["--gateway-name", "plant-1"]);
  await up.api.add({ username: "pump" });
  const mail = await authserverClient(up.at.authserver);
  await mail.errcode({ remoteaddr: "10.0.0.7 1", username: "pump", password });
  const [shown, listed] = await Promise.all([
    up.cli(["credential", "show", "pump"]),
    up.cli(["activity"]),
  ]);
  expect(shown.stdout).toMatch(
    /lastRefusal +\S+Z wrong_password over authserver from 10.0.0.7 at plant-1/,
  );
  expect(listed.stdout).toMatch(/Last 24 hours +0 allowed, 1 denied, 0 unavailable/);
  expect(listed.stdout).toMatch(/1 +wrong_password +pump +authserver +10.0.0.7 +plant-1/);
  expect(listed.stdout).toMatch(/^plant-1 +\S+Z \(idle or down\) +\d+\.\d+\.\d+$/m);
});

test("on Node, TOLLGATE_ACTIVITY is on or off", async () => {
  const up = await startUp([], OFF);
  const args = ["serve", "--data", tempFolder(), "--http", ANY_PORT];
  const [off, misspelt] = await Promise.all([
    up.cli(["activity"]),
    tollgate(args, { env: { TOLLGATE_ACTIVITY: "of" } }),
  ]);
  expect(off.stdout).toContain("Activity is off");
  expect(misspelt.stderr).toContain("TOLLGATE_ACTIVITY must be on or off");
});
