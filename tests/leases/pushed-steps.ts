import { expect } from "vitest";
import { placeOf } from "../../infra/bridge/feed/progress.ts";
import { PUSH } from "../../shared/api/push.ts";
import { SECOND } from "../support/app.ts";
import { TENANT } from "./world.ts";

// What can happen to the model's pushed bridge, its socket and its key.

const isAnswer = (message) => typeof message === "string" && message.startsWith('{"end"');
const isNews = (message) => typeof message === "string" && message.startsWith('{"news"');

export const newKey = (app, fields = {}) =>
  app.must("POST", "/v1/keys", { role: "verify", tenants: [TENANT], ...fields });

/** With `comparesNothing`, each answer to a heartbeat is made to name the bridge's own place. */
export function pushedSteps(app, bridge, seen, { comparesNothing = false }) {
  /** While it is set, messages stay on their way. */
  let isDelayed = false;
  let repeatsAnswers = false;

  async function turn() {
    await bridge.turn({ delivers: false });
    const { wire, follower } = bridge;
    if (!wire || !bridge.online) return;
    await wire.passUp();
    if (isDelayed) return;
    const own = follower.progress && JSON.stringify({ end: placeOf(follower.progress) });
    wire.down = wire.down.flatMap((message) =>
      isAnswer(message)
        ? Array(repeatsAnswers ? 2 : 1).fill((comparesNothing && own) || message)
        : [message],
    );
    const before = follower.progress;
    if (wire.down.some(isAnswer)) bridge.answeredAt = app.now();
    wire.passDown();
    seen.carried += Number(follower.progress?.position > before?.position);
    seen.renewed += Number(follower.progress?.caughtUpAt > before?.caughtUpAt);
    await bridge.turn({ delivers: false });
  }

  /** After this, a socket that the key had may say nothing more, and must end. */
  async function expectSocketToEnd() {
    const { wire } = bridge;
    await wire?.opened;
    await app.sockets.announce();
    if (wire?.key === bridge.key)
      expect(app.sockets.isOpen(wire), "a socket of an ended key").toBe(false);
  }

  return {
    turn,
    async heartbeat() {
      app.clock.time += PUSH.heartbeatMs;
      await bridge.save();
      await turn();
    },
    async lose() {
      await bridge.turn({ delivers: false });
      const { up = [], down = [] } = bridge.wire ?? {};
      seen.lost += up.splice(0).length + down.splice(0).filter(isNews).length;
    },
    delay() {
      isDelayed = !isDelayed;
    },
    /** Any earlier news may come again at any time. An answer's copy comes right behind it. */
    repeat(_, n) {
      const earlier = bridge.wire?.told.filter(isNews) ?? [];
      bridge.wire?.down.push(...earlier.slice(-1 - (n % 4)).reverse());
      repeatsAnswers = n % 2 === 0;
    },
    resetHost: () => app.sockets.reset(),
    async removeKey() {
      await app.call("DELETE", `/v1/keys/${bridge.keyId}`);
      await expectSocketToEnd();
    },
    async expireKey() {
      const path = `/v1/keys/${bridge.keyId}/rotate`;
      // A key whose tenant was removed cannot be rotated, and may still follow the feed.
      if ((await app.call("POST", path, { graceSeconds: 20 })).status === 409) return;
      for (let turns = 0; turns < 4; turns++) {
        app.clock.time += 6 * SECOND;
        await bridge.save();
        await turn();
      }
      await expectSocketToEnd();
    },
    async replaceKey() {
      const { id, key } = await newKey(app);
      Object.assign(bridge, { keyId: id, key });
    },
  };
}
