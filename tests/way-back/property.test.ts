import fc from "fast-check";
import { expect, test } from "vitest";
import { chunks } from "../../shared/chunks.ts";
import { DAY } from "../support/app.ts";
import { closeScope, openScope } from "../support/cleanup.ts";
import { login } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { holds } from "../support/property.ts";
import { brokerOn, keepingSite } from "./world.ts";

const [COMPOSED, DECOMPOSED, KELVIN] = ["\u00fc", "u\u0308", "\u212a"];
const PLAIN = ["ann", "b", "K", COMPOSED];
const NAMES = [...PLAIN, "a/b", "+", "a#", "#", "x y", " a", "a:b", "%u", "$d", "*", "topic #"];
const LEVELS = ["a", "b", "", "ann"];
const ODD = [COMPOSED, DECOMPOSED, "K", KELVIN, "ab", "b ", "%u", "x y"];
const TOPICS = [
  ...[...LEVELS, ...ODD, "$d"].flatMap((it) => [it, `${it}/a`, `a/${it}`]),
  ...LEVELS.flatMap((a) => LEVELS.flatMap((b) => [`${a}/${b}`, `${a}/${b}/a`, `${a}/${b}/b`])),
  "a/a/b/b",
].filter((topic, at, all) => topic && all.indexOf(topic) === at);

const one = fc.constantFrom;
const often = (usual, rare, weight = 5) => fc.oneof({ weight, arbitrary: usual }, rare);
const some = (item, minLength, maxLength) => fc.array(item, { minLength, maxLength, size: "max" });

const level = often(
  one("a", "a", "a", "b", "+", "+", "~", ""),
  one(...ODD, "*", "a*", "$", "\\$d", "+{clientid}", "#", "a~"),
  4,
);
const rule = fc
  .tuple(
    often(one(""), one("+publish ", "+subscribe "), 2),
    some(level, 0, 2),
    often(one("#", "#", "*"), level, 1),
    one("write", "write", "read", "none"),
  )
  .map(([action, levels, last, level]) => ({
    pattern: action + ([...levels, last].join("/") || "a"),
    level,
  }));
const rules = fc.uniqueArray(rule, { minLength: 1, maxLength: 5, selector: (it) => it.pattern });

const FATES = {
  added: () => ({}),
  rotated: () => ({ generatePassword: true }),
  "in a grace": () => ({ generatePassword: true, graceSeconds: 600 }),
  revoked: () => ({ status: "revoked" }),
  suspended: () => ({ status: "suspended" }),
  expired: (site) => ({ notAfter: site.at(-DAY) }),
  early: (site) => ({ notBefore: site.at(DAY) }),
  removed: () => ({}),
};
const GROUPS = 12;
const user = fc.record({
  groups: fc.uniqueArray(fc.nat(GROUPS - 1).map(String), { maxLength: 3 }),
  fate: often(one("added", "rotated"), one(...Object.keys(FATES)), 2),
  clientId: often(one("a", "b"), one("a/b", "$d", "+")),
});
const fleet = fc.record({
  groups: some(rules, GROUPS, GROUPS),
  users: some(user, NAMES.length, NAMES.length),
});

/** Makes the fleet, and gives each user with all the passwords that it has had, the latest last. */
async function populate(site, { groups, users }) {
  for (const [name, rules] of groups.entries()) await site.group(name, rules);
  const made = [];
  for (const [at, { groups, fate, clientId }] of users.entries()) {
    const added = await site.add({ username: NAMES[at], groups });
    const patch = FATES[fate](site);
    const changed = Object.keys(patch).length > 0 ? await site.patch(added, patch) : {};
    if (fate === "removed") await site.remove(added);
    const passwords = [added.password, changed.password ?? []].flat();
    made.push({ username: NAMES[at], clientId, passwords });
  }
  const patterns = ["#", "\\$d/#"].map((pattern) => ({ pattern, level: "write" }));
  await site.group("source", patterns);
  return { made, source: await site.add({ username: "source", groups: ["source"] }) };
}

/** The topics that Tollgate allows, among all of them. */
async function allowedBy(site, { username, clientId }, level) {
  const check = { type: "topic", tenant: "default", username, clientId, level };
  const verdicts = [];
  for (const topics of chunks(TOPICS, 256)) {
    const checks = topics.map((topic) => ({ ...check, topic }));
    verdicts.push(...(await site.must("POST", "/v1/batch", { checks })).results);
  }
  return TOPICS.filter((_, at) => verdicts[at].result === "allow");
}

async function publishedBy(client) {
  const published = [];
  for (const topic of TOPICS) if (await client.publish(topic)) published.push(topic);
  return published;
}

async function deliveredTo(client, source) {
  for (const filter of ["#", "$d/#"]) await client.subscribe(filter);
  expect(await publishedBy(source)).toEqual(TOPICS);
  const delivered = await client.delivered();
  return TOPICS.filter((topic) => delivered.has(topic));
}

describeWith(["mosquitto"], "a real Mosquitto on exported files", () => {
  test("allows nothing that Tollgate refuses, and all the rest to whoever is not named", async () => {
    const seen = { refusedLogins: 0, equalGrants: 0, equalRefusals: 0, narrowedGrants: 0 };

    async function compare(given) {
      const site = await keepingSite();
      const { made, source: own } = await populate(site, given);
      const { leftOut, narrowed } = await site.exportFiles();
      const broker = await brokerOn(site.folder);
      const source = await broker.connect(own);
      for (const { passwords, ...user } of made) {
        const isIn = (list) => list.some(({ name }) => name === user.username);
        let client;
        for (const password of ["pear", own.password, ...passwords]) {
          client = await broker.connect({ ...user, password });
          const isLatest = password === passwords.at(-1);
          if (!client && !isLatest) continue;
          const outcome = await site.outcome(login({ ...user, password }));
          if (client) expect(outcome, user.username).toBe("allow");
          else if (outcome === "allow") expect(isIn(leftOut), user.username).toBe(true);
          else seen.refusedLogins++;
        }
        if (!client) continue;
        const got = { write: await publishedBy(client), read: await deliveredTo(client, source) };
        for (const [level, topics] of Object.entries(got)) {
          const allowed = await allowedBy(site, user, level);
          const about = `${level} by ${user.username}`;
          expect(
            topics.filter((it) => !allowed.includes(it)),
            about,
          ).toEqual([]);
          if (isIn(narrowed)) {
            seen.narrowedGrants += topics.length;
            continue;
          }
          // A rule that starts with * reaches every topic that starts with $, as no filter does.
          const lacking = allowed.filter((it) => !topics.includes(it) && !it.startsWith("$"));
          expect(lacking, about).toEqual([]);
          seen.equalGrants += topics.length;
          seen.equalRefusals += TOPICS.length - allowed.length;
        }
      }
      await broker.stop();
    }

    const property = fc.asyncProperty(fc.noShrink(fleet), (given) => {
      openScope();
      return compare(given).finally(closeScope);
    });
    await holds(property, 4);
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(5);
    expect(seen.equalGrants).toBeGreaterThan(300);
  }, 600_000);
});
