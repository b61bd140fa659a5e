// docs/aws.md gives these counts.
import { once } from "node:events";
import { expect, test } from "vitest";
import { WebSocket } from "ws";
import { connectApi } from "../../infra/client/api.ts";
import { HEARTBEAT } from "../../shared/api/push.ts";
import { LIMITS } from "../../shared/limits.ts";
import { pause } from "../../shared/time.ts";
import { ADMIN_KEY, HOUR, SECOND } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { gateway as bridgeOf } from "../support/gateway.ts";
import { appBehindGateway } from "../support/lambda-push.ts";
import { meteredTable } from "../support/meter.ts";
import { describeWith } from "../support/needs.ts";

const units = (messages, invocations, reads, writes) => ({ messages, invocations, reads, writes });

describeWith(JAVA, "what pushing on AWS is billed for", () => {
  test("a heartbeat, a reconnect, a change and a minute of the schedule", async () => {
    const table = await meteredTable(await startDynamo());
    const app = await appBehindGateway({ store: table.store });
    const { gateway } = app;
    await app.tenant("site");
    const pump = await app.add({ username: "pump" }, "site");
    await app.patch(pump, { status: "suspended" });
    const key = await app.newKey("verify", ["site"]);
    const { next, feed, mark } = await app.must("GET", "/v1/events?changes=true&start=end");
    await app.stream();

    async function count(work) {
      Object.assign(gateway.counts, { messages: 0, invocations: 0 });
      const { partitions } = await table.during(() => work().then(gateway.settled));
      const total = (units) => partitions.reduce((sum, it) => sum + it[units], 0);
      return { ...gateway.counts, reads: total("reads"), writes: total("writes") };
    }
    async function open() {
      const socket = new WebSocket(gateway.url, { headers: { authorization: `Bearer ${key}` } });
      defer(() => socket.terminate());
      await once(socket, "open");
      return socket;
    }
    function beat(socket) {
      socket.send(HEARTBEAT);
      return once(socket, "message");
    }

    const first = await open();
    await beat(first);
    expect(await count(() => beat(first))).toEqual(units(2, 1, 4, 0));

    // It ends with the bridge's read, which is one more invocation, of the function URL.
    async function reconnect() {
      first.terminate();
      await expect.poll(gateway.ids).toEqual([]);
      const socket = await open();
      await beat(socket);
      socket.send("a state");
      await expect.poll(() => gateway.counts.invocations).toBe(4);
      const query = new URLSearchParams({ changes: "true", after: next, feed, mark });
      await app.withKey(key).must("GET", `/v1/events?${query}`);
    }
    // Otherwise a quick machine would answer that read from the one at the start.
    app.clock.time += LIMITS.sharedPollMs;
    expect(await count(reconnect)).toEqual(units(3, 4, 21, 6));
    app.clock.time += 20 * SECOND;
    expect(await count(app.sweep)).toEqual(units(0, 0, 13, 2));
    expect(await count(app.sweep)).toEqual(units(0, 0, 13, 0));

    await Promise.all([open(), open()]);
    await app.patch(pump, { status: "active" });
    expect(await count(app.stream)).toEqual(units(3, 0, 40, 2));
  });
});

test("an idle bridge keeps its socket for two hours, on fourteen heartbeats and no request", async () => {
  const app = await appBehindGateway();
  await app.tenant("default", { leaseSeconds: 86_400 });
  const pump = await app.add({ username: "pump" });
  let [requests, owed] = [0, 0];
  function local(request) {
    requests++;
    return app.app.fetch(request);
  }
  const real = connectApi({ url: "http://127.0.0.1", key: ADMIN_KEY, local });
  /** Counts what has yet to be answered, so that the clock can stand still meanwhile. */
  function openSocket(url, events) {
    const counting = (step, work) => (given) => {
      owed += step;
      work(given);
    };
    const answers = ["onOpen", "onMessage", "onPong"].map((it) => [it, counting(-1, events[it])]);
    const socket = real.openSocket(url, { ...events, ...Object.fromEntries(answers) });
    owed++;
    defer(socket.close);
    return { ...socket, send: counting(1, socket.send), ping: counting(1, socket.ping) };
  }
  const bridge = await bridgeOf(app, { api: { ...real, openSocket } });
  expect(await bridge.outcome(login(pump))).toBe("allow");
  async function turn() {
    bridge.pacer.tick();
    while (owed > 0) await pause(1);
    while (await bridge.pacer.pollIfDue());
    app.gateway.applyTimeouts();
  }
  await turn();
  const [ids, requestsBefore, end] = [app.gateway.ids(), requests, app.now() + 2 * HOUR];
  for (; app.now() < end; app.clock.time += 30 * SECOND) await turn();
  expect(bridge.push.without).toBeUndefined();
  expect(app.gateway.ids()).toEqual(ids);
  expect(app.gateway.counts).toEqual({ messages: 2 * 14, invocations: 1 + 14 });
  expect(requests).toBe(requestsBefore);
});
