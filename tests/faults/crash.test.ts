import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { openSqlite } from "../../infra/local/sqlite.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { capConsumer, startNats } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { run } from "../support/processes.ts";
import { FUZZ, LONG } from "../support/property.ts";
import { nodeHost, startBridge, startUp } from "../support/tollgate.ts";
import { expectTrueTrail } from "../support/trail.ts";

const KILLS = 12 * (FUZZ || 1);

function openFile(data) {
  const sql = openSqlite(join(data, "tollgate.db"));
  defer(sql.close);
  return sql;
}

describeWith(["nats-server", "python3-avro"], "SIGKILL during writes", () => {
  test(
    "loses no acknowledged change and no event, and leaves nothing half done",
    LONG,
    async () => {
      const [host, nats] = [await nodeHost(ADMIN_KEY), await startNats()];
      const api = httpClient(host.url, ADMIN_KEY);
      await startBridge(host.url, ADMIN_KEY, ["--nats", nats.url]);
      const cap = await capConsumer(nats);
      const [added, revoked] = [[], []];

      async function writeUntilKilled() {
        for (;;) {
          const device = await api.add({
            username: crypto.randomUUID(),
            notAfter: "2999-01-01T00:00:00Z",
          });
          if (added.push(device) % 2) revoked.push(await api.patch(device, { status: "revoked" }));
        }
      }
      for (let round = 0; round < KILLS; round++) {
        const before = revoked.length;
        const writers = Promise.allSettled([1, 2, 3, 4].map(writeUntilKilled));
        await expect.poll(() => revoked.length, { interval: 5 }).toBeGreaterThan(before);
        await sleep(Math.random() * 30);
        await host.stop();
        for (const { reason } of await writers)
          expect(reason.message).toMatch(/fetch failed|terminated/);
        await host.start();
      }

      const sql = openFile(host.data);
      const records = (part) =>
        sql
          .rows("SELECT name, value FROM records WHERE part LIKE ? ORDER BY name", part)
          .map((it) => ({ name: it.name, ...JSON.parse(it.value).record }));
      const [stored, feed] = [records("password/%"), records("feed")];
      const ids = (status) =>
        stored
          .filter((it) => !status || it.status === status)
          .map(({ id }) => id)
          .sort();
      expect(ids()).toEqual(expect.arrayContaining(added.map(({ id }) => id)));
      expect(ids("revoked")).toEqual(expect.arrayContaining(revoked.map(({ id }) => id)));
      expect(records("credentials/%").map(({ name }) => name)).toEqual(ids());
      expect(
        records("expiries")
          .map(({ name }) => name.split("/").at(-1))
          .sort(),
      ).toEqual(ids("active"));
      expect(feed.map(({ credentialId }) => credentialId).sort()).toEqual(ids("revoked"));
      await expectTrueTrail(api, [added[0].password]);
      expect(Number(feed.at(-1).name)).toBe(feed.length);
      await expect.poll(() => cap.revokedIds().sort(), { interval: 250 }).toEqual(ids("revoked"));
    },
  );
});

test.runIf(process.platform === "linux")(
  "on a full disk a change is unavailable, checks go on, and both heal",
  async () => {
    const up = await startUp();
    const device = await up.api.add({ username: "pump" });
    const limitFiles = (bytes) => run("prlimit", ["--pid", `${up.pid}`, `--fsize=${bytes}:`]);
    await limitFiles(1);
    expect(await up.api.call("PATCH", up.api.pathOf(device), { status: "revoked" })).toMatchObject({
      status: 503,
    });
    expect([await up.api.outcome(login(device)), await up.api.events()]).toEqual(["allow", []]);
    await limitFiles("unlimited");
    await up.api.patch(device, { status: "revoked" });
    expect([await up.api.outcome(login(device)), (await up.api.events()).length]).toEqual([
      "disabled",
      1,
    ]);
  },
);

test("while another process holds the database, a change is unavailable and checks go on", async () => {
  const up = await startUp();
  const device = await up.api.add({ username: "pump" });
  const sql = openFile(up.data);
  sql.run("BEGIN IMMEDIATE");
  const order = [];
  const change = up.api
    .call("DELETE", up.api.pathOf(device))
    .then(({ status }) => order.push(status));
  await sleep(100);
  order.push(await up.api.outcome(login(device)));
  await change;
  expect(order).toEqual(["allow", 503]);
  sql.run("ROLLBACK");
  await up.api.remove(device);
});
