import { join } from "node:path";
import { getRequestListener } from "@hono/node-server";
import { expect, test } from "vitest";
import { startBridge } from "../../infra/bridge/bridge.ts";
import { LIMITS } from "../../shared/limits.ts";
import { serve } from "../link/support.ts";
import { recordingApp } from "../support/activity.ts";
import { ADMIN_KEY, DAY, failing, HOUR, memoryLog } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { describeWithReleased, RELEASES, releasedRoot } from "../support/released.ts";
import { authserverClient, credidClient } from "../support/text-protocols.ts";
import { tollgate } from "../support/tollgate.ts";

const pump = { username: "pump", password: "a chosen password" };

async function guessFrom(app, address) {
  for (let guess = 0; guess < LIMITS.freeGuesses; guess++)
    await app.verify(login({ ...pump, password: `guess ${guess}` }, { address }));
}

/** An app on which the pump is throttled. Its clock stands still, so the pump stays so. */
async function guessedAt() {
  const app = recordingApp();
  await app.add(pump);
  await guessFrom(app, undefined);
  return app;
}

const busySteps = async (app) =>
  (await app.overview()).counts.filter((it) => it.deny + it.unavailable > 0);

test("operators can tell a throttled login from an outage for a day, and its device gets unavailable", async () => {
  const app = await guessedAt();
  const { results } = await app.batch([login(pump), login(pump)]);
  expect(results).toMatchObject(Array(2).fill({ result: "unavailable", code: "throttled" }));
  app.faults.get = failing;
  await app.verify(login(pump));
  app.faults.get = undefined;

  const counts = [{ deny: 10, unavailable: 3, throttled: 2 }];
  expect(await busySteps(app)).toMatchObject(counts);
  const { url } = await serve(getRequestListener(app.app.fetch));
  const { stdout } = await tollgate(["activity", "--url", url], {
    env: { TOLLGATE_KEY: ADMIN_KEY },
  });
  expect(stdout).toMatch(/Last hour +0 allowed, 10 denied, 1 unavailable, 2 throttled/);

  app.clock.time += DAY - HOUR;
  await app.fold();
  expect(await busySteps(app)).toMatchObject(counts);
  app.clock.time += HOUR;
  expect(await busySteps(app)).toEqual([]);
});

test("a bridge counts a throttled login as that, whichever listener it came to", async () => {
  const app = await guessedAt();
  await guessFrom(app, "127.0.0.1");
  const endpoint = { host: "127.0.0.1", port: 0 };
  const api = { url: "http://127.0.0.1", key: ADMIN_KEY, local: app.app.fetch, deadlineMs: HOUR };
  const listening = { authserver: { endpoint }, credid: { endpoint }, hooks: { endpoint } };
  const settings = { api, tenant: "default", tenantFromDomain: false, metrics: endpoint };
  const { listeners, close } = await startBridge({ ...settings, ...listening }, memoryLog());
  defer(close);
  const at = Object.fromEntries(listeners.map(({ protocol, address }) => [protocol, address]));

  await (await authserverClient(at.authserver)).errcode(pump);
  await (await credidClient(at.credid)).ask(`AUTH : pump ${pump.password}`);
  await fetch(`${at.hooks}/v1/hooks/default/mosquitto/user`, {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_KEY}`, "content-type": "application/json" },
    body: JSON.stringify(pump),
  });
  const text = await (await fetch(`${at.metrics}/metrics`)).text();
  expect(text.match(/(?<=^tollgate_checks_total.*)result=.*/gm)).toEqual(
    Array(3).fill('result="throttled"} 1'),
  );
});

describeWithReleased([], "after a step back to 0.3.0", () => {
  test("its fold keeps the counts that this version wrote", async () => {
    const app = await guessedAt();
    await app.verify(login(pump));
    await app.activity.write();
    const source = join(releasedRoot(RELEASES["0.3.0"]), "shared/auth/activity/fold.ts");
    const { foldActivity } = await import(source);
    while (await foldActivity(app));
    expect(await busySteps(app)).toMatchObject([{ deny: 10, unavailable: 1, throttled: 0 }]);
  });
});
