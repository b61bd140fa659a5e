import { describe, expect, test } from "vitest";
import { nativeHasher } from "../../infra/node/hasher.ts";
import { LIMITS } from "../../shared/limits.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { failing, HOUR, SECOND, testApp } from "../support/app.ts";
import { login } from "../support/client.ts";
import { setLimits } from "../support/limits.ts";

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const attempt = (password, address = "10.0.0.1", username = "pump") =>
  login({ username, password }, { address });

async function withPump() {
  const app = testApp();
  await app.add({ username: "pump", password: "right" });
  const instance = () => testApp({ store: app.store, clock: app.clock });
  return { app, instance };
}

describe("guessing", () => {
  test.each(["pump", "unknown"])(
    "at %s is throttled across instances, for longer each time",
    async (name) => {
      const { app, instance } = await withPump();
      const guess = (n) => instance().verify(attempt(`guess ${n}`, "10.0.0.1", name));
      for (let n = 0; n < 10; n++) expect((await guess(n)).status).toBe(403);
      for (const wait of [15, 30, 60, 120, 240, 480, 900, 900]) {
        const { status, headers, body } = await guess("early");
        expect([status, headers.get("retry-after"), body.result]).toEqual([
          429,
          `${wait}`,
          "unavailable",
        ]);
        app.clock.time += wait * SECOND;
        expect((await guess(`after ${app.now()}`)).status).toBe(403);
      }
      app.clock.time += HOUR;
      for (let n = 0; n < 10; n++) expect((await guess(n)).status).toBe(403);
    },
  );

  test("shuts out that network alone, right password included, at no hash and no write", async () => {
    const { app } = await withPump();
    expect(await app.outcome(attempt("right", "2001:db8::1"))).toBe("allow");
    for (let n = 0; n < 10; n++) await app.verify(attempt(`guess ${n}`, `2001:db8::${n}`));
    const cost = await app.cost(async () =>
      expect(await app.outcome(attempt("right", "2001:db8::ff"))).toBe("throttled"),
    );
    expect(cost).toEqual({ get: 1, list: 0, commit: 0, argon2id: 0 });
    expect(await app.outcome(attempt("right", "2001:db8:0:1::1"))).toBe("allow");
    expect(await app.outcome(attempt("x", "2001:db8::1", "other"))).toBe("rejected");
  });

  test("gets no more tries in one batch, or while the store takes no writes", async () => {
    const { app } = await withPump();
    app.faults.commit = failing;
    const checks = [...times(100, (n) => attempt(`guess ${n}`)), attempt("right")];
    const { results } = await app.must("POST", "/v1/batch", { checks });
    expect(results.map(({ code }) => code)).toEqual([
      ...times(10, () => "rejected"),
      ...times(91, () => "throttled"),
    ]);
    expect(await app.outcome(attempt("right"))).toBe("throttled");
  });

  test("gets no more tries while hashes are refused and the right password is remembered", async () => {
    const hasher = nativeHasher();
    const app = testApp({ hasher });
    await app.add({ username: "pump", password: "right" });
    await app.verify(attempt("right", "10.0.0.2"));
    hasher.limits.perRequest = 0;
    for (let n = 0; n < 10; n++)
      expect(await app.outcome(attempt(`guess ${n}`))).toBe("unavailable");
    expect([
      await app.outcome(attempt("right")),
      await app.outcome(attempt("right", "10.0.0.2")),
    ]).toEqual(["throttled", "allow"]);
  });

  test("is not what a device with one stale password does, nor a crowd with the right one", async () => {
    setLimits({ hashWaitMs: 60_000 });
    const { app, instance } = await withPump();
    await app.verify(attempt("stale"));
    for (let n = 0; n < 15; n++) {
      const other = instance();
      expect(
        (
          await other.cost(async () =>
            expect(await other.outcome(attempt("stale"))).toBe("rejected"),
          )
        ).commit,
      ).toBe(0);
    }
    const { results } = await app.must("POST", "/v1/batch", {
      checks: times(30, () => attempt("right")),
    });
    expect(results.filter(({ result }) => result !== "allow")).toEqual([]);
  });

  test("never holds back a generated secret, and wrong ones write nothing", async () => {
    const app = testApp();
    const device = await app.add({ username: "pump" });
    for (let n = 0; n < 12; n++) await app.verify(attempt(`guess ${n}`));
    const checks = [
      ...times(50, () => attempt(generateSecret("password"))),
      attempt(device.password),
    ];
    const cost = await app.cost(async () => {
      const { results } = await app.must("POST", "/v1/batch", { checks });
      expect(results.map(({ result }) => result)).toEqual([...times(50, () => "deny"), "allow"]);
    });
    expect(cost.commit).toBe(0);
  });

  test("can fill only so many records, of so many bytes, and a flood frees no guesser", async () => {
    const { app, instance } = await withPump();
    const written = [];
    app.faults.commit = ([write]) => written.push(write);
    for (let n = 0; n < 10; n++) await app.verify(attempt(`guess ${n}`));
    const { key, value } = written.at(-1);
    expect(Number(/^throttle\/(\d+)$/.exec(key.partition)[1])).toBeLessThan(16_384);

    const { format, record } = JSON.parse(value);
    const strangers = times(40, (n) => ({
      id: `${n}`,
      count: 1,
      lastAt: app.now() + n,
      marks: [],
    }));
    const crowded = JSON.stringify({
      format,
      record: { buckets: [...strangers, ...record.buckets] },
    });
    await app.store.commit([{ op: "put", key, value: crowded }]);
    app.clock.time += 15 * SECOND;
    await app.verify(attempt("one more"));
    expect(JSON.parse(written.at(-1).value).record.buckets).toHaveLength(16);
    expect(await instance().outcome(attempt("right"))).toBe("throttled");
  });
});

describe("slow hashes", () => {
  test("past the queue are unavailable, and hold up no generated secret", async () => {
    const hasher = nativeHasher();
    const app = testApp({ hasher });
    const device = await app.add({ username: "valve" });
    const gate = Promise.withResolvers();
    const queued = times(LIMITS.queuedHashes + 8, () =>
      hasher.queue(() => gate.promise).catch(() => {}),
    );
    expect(await app.outcome(attempt("any"))).toBe("unavailable");
    expect(await app.outcome(login(device))).toBe("allow");
    gate.resolve();
    await Promise.all(queued);
    expect(await app.outcome(attempt("any"))).toBe("rejected");
  });

  test("past a request's budget are unavailable", async () => {
    const app = testApp({ hasher: nativeHasher({ perRequest: 3 }) });
    const checks = [
      ...times(5, (n) => attempt("any", "10.0.0.1", `${n}`)),
      login(await app.add({ username: "valve" })),
    ];
    const { results } = await app.must("POST", "/v1/batch", { checks });
    expect(results.map(({ result }) => result)).toEqual([
      "deny",
      "deny",
      "deny",
      "unavailable",
      "unavailable",
      "allow",
    ]);
  });
});
