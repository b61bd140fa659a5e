import { expect, test } from "vitest";
import { keptHashOf } from "../../shared/auth/secrets/kept-hash.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { httpClient } from "../support/client.ts";
import { capConsumer, startNats } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { startProxy } from "../support/proxy.ts";
import { startBridge } from "../support/tollgate.ts";

/** What both clouds must do. `startHost` takes TOLLGATE_ settings, and its host has `schedule`. */
export function cloudHost(name, startHost, packages = []) {
  describeWith(["nats-server", "python3-avro", ...packages], `the functions on ${name}`, () => {
    async function publishing() {
      const nats = await startNats("authorization { token: nats-marker }");
      const host = await startHost({
        TOLLGATE_ADMIN_KEY: ADMIN_KEY,
        TOLLGATE_NATS: nats.wsUrl,
        TOLLGATE_NATS_TOKEN: "nats-marker",
        TOLLGATE_CAP_INSTANCE: "cloud",
      });
      const connect = { auth_token: "nats-marker" };
      const cap = await capConsumer(nats, { instance: "cloud", connect, retrySeconds: 3 });
      return { nats, host, cap, api: httpClient(host.url, ADMIN_KEY) };
    }

    test.each([undefined, "short-marker"])("serve nothing with the admin key %s", async (key) => {
      const host = await startHost(key ? { TOLLGATE_ADMIN_KEY: key } : {});
      for (const path of ["/healthz", "/v1/tenants"]) {
        const { status, body } = await httpClient(host.url, key).call("GET", path);
        expect([status, body.detail]).toEqual([503, expect.stringContaining("TOLLGATE_ADMIN_KEY")]);
        expect(body.detail + host.output()).not.toContain("marker");
      }
    });

    test("publish revoked events themselves, so that the bridge need not poll", async () => {
      const { nats, host, cap, api } = await publishing();
      const proxy = await startProxy(host.url);
      await startBridge(
        proxy.url,
        ADMIN_KEY,
        ["--nats", nats.url, "--cap-instance", "cloud", "--cap-requests-only"],
        { TOLLGATE_NATS_TOKEN: "nats-marker" },
      );
      const device = await api.add({ username: "pump" });
      await api.patch(device, { status: "revoked" });
      expect((await cap.revoked(device)).subject).toBe(
        "kaa.v1.events.cloud.client-credentials.basic.revoked",
      );
      expect((await cap.basic(device)).statusCode).toBe(403);
      expect(proxy.calls.map(({ url }) => url)).toEqual(["/v1/batch"]);
    });

    test("publish an expiry on their schedule, and only once", async () => {
      const { host, cap, api } = await publishing();
      const [device, later] = [await api.add({ username: "a" }), await api.add({ username: "b" })];
      const notAfter = new Date(Date.now() + 2000).toISOString();
      await api.patch(device, { notAfter });
      await expect.poll(() => Date.now() > Date.parse(notAfter)).toBe(true);
      await host.schedule();
      await cap.revoked(device);
      await host.schedule();
      await api.remove(later);
      await cap.revoked(later);
      expect(cap.events(device)).toHaveLength(1);
    });

    test("keep a second hash as the command makes it, and delete it on their schedule", async () => {
      const host = await startHost({ TOLLGATE_ADMIN_KEY: ADMIN_KEY });
      const api = httpClient(host.url, ADMIN_KEY);
      const kept = async () => (await api.exported()).filter((it) => it.keptHash);
      await api.tenant("default", { keepHashes: "mosquitto" });
      const { password } = await api.add({ username: "pump" });
      const [{ hash, keptHash }] = await kept();
      expect(keptHash).toBe(keptHashOf(password, hash));
      await api.tenant("default", { keepHashes: null });
      await host.schedule();
      await expect.poll(kept).toEqual([]);
    });

    test("retry a failed publish from the feed, across their own restart", async () => {
      const { nats, host, cap, api } = await publishing();
      const device = await api.add({ username: "pump" });
      await nats.stop();
      await api.remove(device);
      await expect.poll(host.output).toContain("publish_failed");
      expect(host.output()).not.toContain("marker");
      await host.stop();
      await host.start();
      await nats.start();
      await host.schedule();
      expect(await cap.revoked(device)).toMatchObject({ tenantId: "default" });
    });
  });
}
