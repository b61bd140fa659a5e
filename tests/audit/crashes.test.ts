// Operators make random changes at once, on each real store, while the host is killed again and again.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { ADMIN_KEY } from "../support/app.ts";
import { httpClient } from "../support/client.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { describeWith } from "../support/needs.ts";
import { nodeHost } from "../support/tollgate.ts";
import { expectTrueTrail, trailOf } from "../support/trail.ts";
import { workerdHost } from "../support/workerd.ts";

const BASE = "/v1/tenants/default";
const [KILLS, CHANGES_PER_LIFE, OPERATORS] = [3, 30, 3];

/** Each change carries a mark of its own, by which its entry is known. */
function changesOn(api, pick, secrets) {
  const devices = [];
  const secret = () => secrets.at(secrets.push(generateSecret("password")) - 1);
  const device = () => devices[pick(devices.length)];
  const row = (username) => ({ type: "password", username, password: secret(), groups: ["g"] });
  const patch = (mark, fields) =>
    api.call("PATCH", api.pathOf(device()), { attributes: { mark }, ...fields });
  async function add(mark) {
    const answer = await api.call("POST", `${BASE}/credentials`, row(mark));
    if (answer.status === 201) devices.push(answer.body);
    return answer;
  }
  const marked = [
    add,
    add,
    (mark) => patch(mark, { status: ["active", "suspended", "revoked"][pick(3)] }),
    (mark) => patch(mark, { password: secret() }),
    (mark) => patch(mark, { groups: pick(2) ? ["g"] : [] }),
    (mark) =>
      api.call("PUT", `${BASE}/groups/other`, { rules: [{ pattern: mark, level: "read" }] }),
    (mark) => api.call("POST", "/v1/keys", { role: "verify", name: mark }),
    (mark) => {
      // More than one commit on DynamoDB.
      const names = Array.from({ length: 25 }, (_, n) => (n === 24 ? mark : `${n} of ${mark}`));
      return api.call("POST", `${BASE}/import`, { credentials: names.map(row) });
    },
  ];
  const unmarked = [
    () => api.call("DELETE", api.pathOf(device())),
    // It has no members: a join that races with a group's removal is void, in whichever order they land.
    () => api.call("DELETE", `${BASE}/groups/other`),
    () => api.call("PUT", BASE, { deny: [`10.0.0.${pick(3)}`] }),
    () =>
      api.call("POST", `${BASE}/status-changes`, {
        status: pick(2) ? "active" : "suspended",
        credentials: devices.slice(-8).map(({ id }) => ({ type: "id", id })),
      }),
  ];
  return { add, marked, unmarked };
}

async function survives(host) {
  const api = httpClient(host.url, ADMIN_KEY);
  const choices = fc.sample(fc.nat(839), { seed: 1, numRuns: 997, unbiased: true });
  let [drawn, made] = [0, 0];
  const pick = (count) => choices[drawn++ % choices.length] % count;
  const [secrets, acknowledged, refused] = [[], [], []];
  const { add, marked, unmarked } = changesOn(api, pick, secrets);
  await add("first");

  async function changeUntilKilled() {
    for (;;) {
      const mark = `mark-${++made}`;
      if (pick(4) === 0) {
        expect((await unmarked[pick(unmarked.length)]()).status).not.toBe(400);
        continue;
      }
      const { status, body } = await marked[pick(marked.length)](mark);
      expect(status).not.toBe(400);
      if (body.key) secrets.push(body.key);
      if (status < 500) (status < 300 ? acknowledged : refused).push(mark);
    }
  }
  for (let life = 1; life <= KILLS; life++) {
    const wanted = acknowledged.length + CHANGES_PER_LIFE;
    const operators = Promise.allSettled(Array.from({ length: OPERATORS }, changeUntilKilled));
    await expect
      .poll(() => acknowledged.length, { interval: 5, timeout: 60_000 })
      .toBeGreaterThan(wanted);
    await host.stop();
    for (const { reason } of await operators)
      expect(reason.message).toMatch(/fetch failed|terminated/);
    await host.start();
  }

  const items = await expectTrueTrail(api, secrets);
  const marks = items.flatMap(({ action, subject, changes }) => [
    action.endsWith(".create") && subject,
    changes["attributes.mark"]?.to,
    (changes.rules?.to ?? changes.rules?.added)?.[0].pattern,
  ]);
  expect(acknowledged.filter((mark) => marks.filter((it) => it === mark).length !== 1)).toEqual([]);
  expect(refused.filter((mark) => marks.includes(mark))).toEqual([]);

  // The pointers were written in the same commits, so each history is whole too.
  const touched = items.filter(({ action }) => /^credential\.(?!create)/.test(action));
  for (const subject of new Set(touched.map((it) => it.subject)))
    expect(await trailOf(api, { subject })).toEqual(items.filter((it) => it.subject === subject));
}

const NAME = "has each acknowledged change, no other than was made, and no secret";
const SLOW = { timeout: 180_000 };

describe("after crashes, the trail on SQLite", () => {
  test(NAME, SLOW, async () => survives(await nodeHost(ADMIN_KEY)));
});

describe("after crashes, the trail in the Durable Object", () => {
  test(NAME, SLOW, async () => survives(await workerdHost(ADMIN_KEY)));
});

describeWith(JAVA, "after crashes, the trail on DynamoDB", () => {
  test(NAME, SLOW, async () => {
    const { env } = await (await startDynamo()).newTable();
    await survives(await nodeHost(ADMIN_KEY, [], env));
  });
});
