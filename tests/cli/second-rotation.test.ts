import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { ADMIN_KEY } from "../support/app.ts";
import { tempFolder } from "../support/cleanup.ts";
import { httpClient, login } from "../support/client.ts";
import { nodeHost, tollgate } from "../support/tollgate.ts";

let host, api;
beforeAll(async () => {
  host = await nodeHost(ADMIN_KEY);
  api = httpClient(host.url, ADMIN_KEY);
});

const rotate = (...args) =>
  tollgate(["credential", "rotate", "--url", host.url, ...args], {
    env: { TOLLGATE_KEY: ADMIN_KEY },
  });

async function inGrace(username, fields = {}) {
  const old = await api.add({ username, ...fields });
  const newer = await api.patch(old, { generatePassword: true, graceSeconds: 3600 });
  const outcomes = (newest) =>
    Promise.all(
      [old.password, newer.password, newest].map((password) =>
        api.outcome(login({ username, password })),
      ),
    );
  return { until: newer.graceUntil, outcomes };
}

test("a second rotation says which password it ends", async () => {
  const { until, outcomes } = await inGrace("pump");
  const { code, stdout, stderr } = await rotate("pump", "--grace", "1d", "--quiet");
  expect([code, await outcomes(stdout.trim())]).toEqual([0, ["rejected", "allow", "allow"]]);
  expect(stderr).toMatch(/^Warning: it was rotated before.*--keep-old/);
  expect(stderr).toContain(`would have worked until ${until} has ended now`);
});

test("--keep-old ends the newer password, of one device or of a group's", async () => {
  const one = await inGrace("valve");
  expect((await rotate("valve", "--grace", "0", "--keep-old")).stderr).toContain("cannot go with");
  const { stdout, stderr } = await rotate("valve", "--grace", "1d", "--keep-old", "--quiet");
  expect([stderr, await one.outcomes(stdout.trim())]).toEqual(["", ["allow", "rejected", "allow"]]);

  const member = await inGrace("meter", { groups: ["site"] });
  const fresh = await api.add({ username: "gauge", groups: ["site"] });
  const out = join(tempFolder(), "new.csv");
  const many = await rotate("--group=site", "--grace=1d", "--keep-old", "--yes", "--out", out);
  expect(many.stdout).toMatch(/^2 rotated/);
  const [, newest] = /^meter,(.*)$/m.exec(readFileSync(out, "utf8"));
  expect(await member.outcomes(newest)).toEqual(["allow", "rejected", "allow"]);
  expect(await api.outcome(login(fresh))).toBe("allow");
});
