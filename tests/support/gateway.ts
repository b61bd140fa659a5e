import { createGatekeeper } from "../../infra/bridge/gatekeeper.ts";
import { connectApi } from "../../infra/client/api.ts";
import { ADMIN_KEY, memoryLog } from "./app.ts";
import { defer, quickFolder } from "./cleanup.ts";

/**
 * A bridge without its listeners, in this process, on an uplink to a `testApp` that the test can cut.
 * Nothing runs by itself: the test polls, and moves the app's clock. With a `pushingApp`, it calls
 * `turn` in place of polling.
 */
export async function gateway(app, { key = ADMIN_KEY, leases = true, ...parts } = {}) {
  const it = {
    app,
    key,
    folder: leases ? quickFolder() : undefined,
    log: memoryLog(),
    online: true,
    /** How far this gateway's clock is ahead of the true time. */
    skew: 0,
    /** Runs between the functions' answer and its arrival. */
    onTheWayBack: async (_path) => {},
    requests: [],

    /** Starts anew on the same folder. The earlier run is left as a kill leaves it. */
    async restart() {
      const run = Symbol("run");
      it.run = run;
      const settings = { url: "http://127.0.0.1", key: () => it.key, deadlineMs: 60_000 };
      async function local(request) {
        const { pathname } = new URL(request.url);
        if (!it.online || it.run !== run) throw new Error("the uplink is cut");
        it.requests.push(pathname);
        const response = await it.app.app.fetch(request);
        await it.onTheWayBack(pathname);
        if (!it.online || it.run !== run) throw new Error("the uplink is cut");
        return response;
      }
      function openSocket(_, events) {
        if (!it.online || it.refusesUpgrades) throw new Error("no socket");
        const { key } = it;
        const { wire, socket } = it.app.sockets.openSocket(key, events);
        it.wire = wire;
        return { ...socket, hasOldKey: () => key !== it.key };
      }
      it.wire = undefined;
      const api = { ...connectApi({ ...settings, local }), openSocket };
      defer(api.close);
      const clocks = { now: () => app.now() + it.skew, elapsed: app.now };
      const keeper = { api, settings, leaseFolder: it.folder, log: it.log, ...clocks, ...parts };
      return Object.assign(it, await createGatekeeper(keeper));
    },

    async catchUp() {
      async function read() {
        while (await it.follower.poll());
        await it.siteSync?.turn();
      }
      const before = it.requests.length;
      await read();
      // A tenant's first download adds to the feed, and its first page waits until that has been read.
      const hasAsked = it.requests.slice(before).includes("/v1/preload");
      if (hasAsked && it.leases.site.preload?.next) await read();
      await it.sessions.sweep();
    },

    /** Does what a running bridge would do now, while the host announces and the link delivers. */
    async turn({ delivers = it.online } = {}) {
      await it.app.sockets.announce();
      it.pacer.tick();
      await it.wire?.opened;
      if (delivers) await it.wire?.passUp();
      if (delivers) it.wire?.passDown();
      while (await it.pacer.pollIfDue());
      await it.siteSync?.turn();
    },

    async save() {
      await it.leases.hashed();
      it.leases.save();
    },

    /** "allow", or the code of the refusal. */
    async outcome(check) {
      const verdict = await it.verify(check);
      return verdict.code ?? verdict.result;
    },

    /** The outcome with the uplink cut, which only a lease can make "allow". */
    async offline(check) {
      const was = it.online;
      it.online = false;
      return it.outcome(check).finally(() => {
        it.online = was;
      });
    },
  };
  await it.restart();
  await it.catchUp();
  return it;
}
