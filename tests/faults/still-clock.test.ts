import { expect, test } from "vitest";
import { publishEvents } from "../../functions/publish.ts";
import { natsDestination } from "../../infra/nats/destination.ts";
import { upkeep } from "../../shared/auth/upkeep/upkeep.ts";
import { LIMITS } from "../../shared/limits.ts";
import { encodeRecord } from "../../shared/store/records.ts";
import { FEED } from "../../shared/store/store.ts";
import { DAY, SECOND, testApp } from "../support/app.ts";
import { importRows, newRows } from "../support/imports.ts";
import { startNats } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";

// The clock of `testApp` stands still, as a Worker's can.

const PER_RUN = LIMITS.stepsPerRun * LIMITS.upkeepStep;
const kept = async ({ store }) => (await store.list(FEED, { limit: 2 * PER_RUN })).length;

async function withEvents(count) {
  const app = testApp();
  const event = { time: app.now(), tenant: "default", type: "password", cause: "revoked" };
  const events = Array.from({ length: count }, (_, n) =>
    encodeRecord({ ...event, id: crypto.randomUUID(), credentialId: `${n}` }),
  );
  await app.store.commit([], events);
  return app;
}

test("a run announces a bounded number of expiries, and says that more are due", async () => {
  const app = testApp();
  await importRows(app, newRows(PER_RUN + 1, "password", { notAfter: app.at(SECOND) }));
  app.clock.time += SECOND;
  expect([await upkeep(app, SECOND), await kept(app)]).toEqual([true, PER_RUN]);
  expect([await upkeep(app, SECOND), await kept(app)]).toEqual([false, PER_RUN + 1]);
});

test("a run drops a bounded number of old events, and says that more are due", async () => {
  const app = await withEvents(PER_RUN + 1);
  app.clock.time += 31 * DAY;
  expect([await upkeep(app, SECOND), await kept(app)]).toEqual([true, 1]);
  expect([await upkeep(app, SECOND), await kept(app)]).toEqual([false, 0]);
});

test("a run that is out of time says that more is due", async () => {
  const app = await withEvents(LIMITS.upkeepStep + 1);
  app.clock.time += 31 * DAY;
  expect([await upkeep(app, 0), await kept(app)]).toEqual([true, 1]);
});

describeWith(["nats-server"], "functions that publish", () => {
  test("send a bounded number of pages in a run, and the rest in the next", async () => {
    const perRun = LIMITS.stepsPerRun * LIMITS.pageMax;
    const app = await withEvents(perRun + 1);
    const destination = natsDestination({ TOLLGATE_NATS: (await startNats()).wsUrl });
    async function run() {
      const more = await publishEvents(app, destination, { budgetMs: SECOND });
      const { events } = await app.must("GET", `/v1/events?cursor=${destination.cursor}`);
      return [more, events.map(({ position }) => position)];
    }
    expect(await run()).toEqual([true, [perRun + 1]]);
    expect(await run()).toEqual([false, []]);
  });
});
