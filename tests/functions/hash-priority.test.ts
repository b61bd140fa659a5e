import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { availableParallelism } from "node:os";
import { hashRawSync } from "@node-rs/argon2";
import { describe, expect, test, vi } from "vitest";
import { workerHasher } from "../../infra/cloudflare/hasher.ts";
import { nativeHasher } from "../../infra/node/hasher.ts";
import { createPasswords } from "../../shared/auth/secrets/passwords.ts";
import { LIMITS } from "../../shared/limits.ts";
import { pause } from "../../shared/time.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { testApp } from "../support/app.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { setLimits } from "../support/limits.ts";
import { looping } from "../support/races.ts";

const IMPORT = "/v1/tenants/default/import";
const WASM = createRequire(import.meta.url).resolve("argon2id/dist/simd.wasm");

const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const rows = (count, prefix = "secret") =>
  times(count, (n) => ({ type: "password", username: `d${n}`, password: `${prefix} ${n}` }));
const onWorkers = () => workerHasher(new WebAssembly.Module(readFileSync(WASM)));

/** The host's own queue and limits, around an Argon2id that takes no time. */
const withCheapHash = (hasher) => ({
  ...hasher,
  argon2id: async (password, { salt, outputBytes }) =>
    hashRawSync(password, { salt, outputLen: outputBytes, memoryCost: 8, timeCost: 1 }),
});

function withSlots(slots) {
  vi.stubEnv("UV_THREADPOOL_SIZE", `${slots + 1}`);
  defer(() => vi.unstubAllEnvs());
  return nativeHasher();
}

async function outcomes(app, body) {
  const { results } = await app.must("POST", IMPORT, body);
  return [...new Set(results.map(({ outcome }) => outcome))];
}

describe.each([
  ["Node", () => withSlots(1)],
  ["Workers", onWorkers],
])("on %s", (_, makeHasher) => {
  /** Queues one hash for each letter, all at once, and gives the order in which they ran. */
  async function orderOf(letters) {
    setLimits({ hashWaitMs: 60_000 });
    const passwords = createPasswords(withCheapHash(makeHasher()), Date.now);
    const priorities = { o: "operator", l: "login", b: "bulk" };
    let order = "";
    await Promise.all(
      [...letters].map(async (letter) => {
        await passwords.hash("secret", priorities[letter]);
        order += letter;
      }),
    );
    return order;
  }

  test("an operator's hash goes before the logins that wait", async () => {
    expect(await orderOf("llllllo")).toMatch(/^l?ol+$/);
  });

  test("many hashes of operators take turns with logins", async () => {
    expect(await orderOf("oooooolll")).toMatch(/^oo?lololo+$/);
  });

  test("logins go before bulk work, which still gets one hash in nine", async () => {
    expect(await orderOf(`lbbb${"l".repeat(19)}`)).toMatch(/^l{8,9}bl{8}bl+b$/);
  });

  test("a login that arrives during an import goes before the rest of it", async () => {
    setLimits({ hashWaitMs: 60_000 });
    const app = testApp({ hasher: makeHasher() });
    const device = { username: "pump", password: "right" };
    await app.add(device);
    const hashed = [];
    const begun = Promise.withResolvers();
    app.faults.argon2id = (password) => {
      hashed.push(`${password}`);
      // From a timer, as a request comes from outside the chain of promises.
      setTimeout(begun.resolve);
    };
    const importing = outcomes(app, { credentials: rows(32) });
    await begun.promise;
    expect(await app.outcome(login(device))).toBe("allow");
    expect(await importing).toEqual(["created"]);
    expect(hashed.indexOf("right")).toBeLessThan(16);
  });
});

test("an operator's hash is taken when logins are turned away", async () => {
  const hasher = nativeHasher();
  const passwords = createPasswords(hasher, Date.now);
  const gate = Promise.withResolvers();
  const storm = times(LIMITS.queuedHashes + 8, () => hasher.queue(() => gate.promise));
  const settled = Promise.allSettled(storm);
  const [user, operator] = [passwords.hash("secret"), passwords.hash("secret", "operator")];
  gate.resolve();
  await expect(user).rejects.toThrow("too many slow hashes");
  expect(await operator).toMatch(/^\$argon2id\$/);
  await settled;
});

test.skipIf(availableParallelism() < 2)("bulk work leaves a slot free", async () => {
  const hasher = withSlots(2);
  const gate = Promise.withResolvers();
  const started = [];
  const queued = ["bulk", "bulk", "bulk", "login"].map((priority) =>
    hasher.queue(() => {
      started.push(priority);
      return gate.promise;
    }, priority),
  );
  await expect.poll(() => started.length).toBe(2);
  expect(started).toEqual(["bulk", "login"]);
  gate.resolve();
  await Promise.all(queued);
});

describe("an import of clear passwords", () => {
  test("takes 500 on Node, and again, however long they wait", async () => {
    // Any wait at all is then too long for a login.
    setLimits({ hashWaitMs: -1 });
    const app = testApp({ hasher: withCheapHash(nativeHasher()) });
    const credentials = rows(500);
    expect(await outcomes(app, { credentials })).toEqual(["created"]);
    expect(await outcomes(app, { credentials })).toEqual(["unchanged"]);
    expect(await app.outcome(login({ ...credentials[0], password: "other" }))).toBe("unavailable");
    setLimits({ hashWaitMs: 60_000 });
    expect(await app.outcome(login(credentials[499]))).toBe("allow");
  });

  test.each([
    ["Workers", onWorkers, 32],
    ["a host with a time limit", () => nativeHasher({ perImport: 128 }), 128],
    ["a host that limits every request", () => nativeHasher({ perRequest: 20 }), 20],
  ])("past the limit of %s is refused before any work", async (_, makeHasher, limit) => {
    const app = testApp({ hasher: makeHasher() });
    const cost = await app.cost(async () => {
      for (const body of [
        { credentials: rows(500) },
        { credentials: rows(limit + 1), dryRun: true },
      ]) {
        expect(await app.call("POST", IMPORT, body)).toMatchObject({
          status: 413,
          body: { code: "too_large", detail: expect.stringContaining(`at most ${limit} `) },
        });
      }
    });
    expect(cost).toMatchObject({ commit: 0, argon2id: 0 });
  });

  test("at the limit can replace every password, and hashes no more after a lost race", async () => {
    const app = testApp({ hasher: withCheapHash(onWorkers()) });
    await app.must("POST", IMPORT, { credentials: rows(32) });
    const other = testApp({ store: app.store });
    const [first] = (await other.must("GET", "/v1/tenants/default/credentials")).items;
    app.faults.commit = () => {
      app.faults.commit = undefined;
      return other.patch(first, { clientId: "c1" });
    };
    const credentials = rows(32, "new");
    const cost = await app.cost(async () => {
      expect(await outcomes(app, { credentials, overwrite: true })).toEqual(["updated"]);
    });
    expect(cost).toMatchObject({ argon2id: 64 });
    expect(await app.outcome(login(credentials[31]))).toBe("allow");
  });

  test("does not count generated ones, which need no slow hash", async () => {
    const credentials = rows(500).map((row) => ({ ...row, password: generateSecret("password") }));
    expect(await outcomes(testApp({ hasher: onWorkers() }), { credentials })).toEqual(["created"]);
  });

  test("works with a hasher that knows neither priorities nor a limit for imports", async () => {
    const { argon2id, bcrypt, limits } = withCheapHash(nativeHasher());
    const { perImport: _, ...released } = limits;
    const app = testApp({
      hasher: { argon2id, bcrypt, queue: (work) => work(), limits: released },
    });
    const credentials = rows(40);
    expect(await outcomes(app, { credentials })).toEqual(["created"]);
    expect(await app.outcome(login(credentials[0]))).toBe("allow");
  });
});

test("the admin API sets passwords while logins are turned away", async () => {
  setLimits({ queuedHashes: 16 });
  const hasher = nativeHasher();
  const app = testApp({ hasher });
  const stop = looping(32, () => hasher.queue(() => pause(5)).catch(() => {}));
  try {
    const device = await app.add({ username: "pump", password: "old" });
    expect((await app.call("PATCH", app.pathOf(device), { password: "new" })).status).toBe(200);
  } finally {
    await stop();
  }
});
