import fc from "fast-check";
import { expect, test } from "vitest";
import { readEntries } from "../../infra/import/read.ts";
import { deniesPatternGrant, laterGroups } from "../../infra/import/rights/later-devices.ts";
import { groupsFor } from "../../infra/import/rights/topic-rules.ts";
import { rulesSchema } from "../../shared/api/groups.ts";
import { defaultsFor } from "../../shared/auth/groups/defaults.ts";
import { mayPublish, maySubscribe, topicRights } from "../../shared/auth/rules/topics.ts";
import { tempFile } from "../support/cleanup.ts";
import { DYNSEC_PLUGIN, dynsecSecret, mqttClient, startMosquitto } from "../support/mosquitto.ts";
import { describeWith } from "../support/needs.ts";

const FILES = 20 * Number(process.env.TOLLGATE_FUZZ ?? 1);
const ODD = ["x y", "*", "~", "\\", "$d"];
const LEVELS = ["a", "b", "", "ann"];
const TOPICS = [
  ...[...LEVELS, ...ODD].flatMap((a) => [a, ...[...LEVELS, ...ODD].map((b) => `${a}/${b}`)]),
  ...LEVELS.flatMap((a) => LEVELS.flatMap((b) => LEVELS.map((c) => `${a}/${b}/${c}`))),
  ...["a/b/a/b", "a/-ann", "a/-x y", "$SYS/a"],
].filter(Boolean);
const EVERYTHING = ["#", "$d/#"];

const one = fc.constantFrom;
const some = (item, maxLength) => fc.array(item, { maxLength, size: "max" });
const filter = (...more) =>
  fc
    .tuple(
      some(
        fc.oneof(
          { weight: 4, arbitrary: one("a", "a", "b", "+", "+", "", "ann", ...more) },
          one(...ODD),
        ),
        2,
      ),
      one("#", "#", "+", "a", "b"),
    )
    .map(([levels, last]) => [...levels, last].join("/"));

/** The groups that a user would join if it were added only after an acl_file's import. */
function groupsIfAddedLater(entries, name) {
  const others = entries.at(-1);
  if (entries.some((it) => it.username === name && deniesPatternGrant(it, others))) return [];
  const joins = defaultsFor([`acl-${"0".repeat(24)}`], { name, groups: [] }).length > 0;
  return (joins && laterGroups(others)) || [];
}

/** Compares every decision, and gives how many were grants that had to be equal. */
async function compare(text, settings, users, filters = []) {
  const broker = await startMosquitto(settings);
  const clients = await Promise.all(users.map((user) => mqttClient(broker.port, user)));
  const published = [];
  for (const client of clients) {
    const allowed = [];
    for (const topic of TOPICS) if (await client.publish(topic)) allowed.push(topic);
    published.push(allowed);
  }
  for (const client of clients)
    for (const it of [...TOPICS, ...filters]) await client.subscribe(it);
  const source = await mqttClient(broker.port, { username: "source" });
  const sent = [];
  for (const topic of TOPICS) if (await source.publish(topic)) sent.push(topic);
  expect(sent).toEqual(TOPICS.filter((it) => it !== "$SYS/a"));

  const entries = readEntries(Buffer.from(text), {}).flatMap((it) => it.rights ?? []);
  let grants = 0;
  for (const [at, user] of users.entries()) {
    const delivered = await clients[at].delivered();
    const real = { publish: published[at], receive: sent.filter((it) => delivered.has(it)) };
    const notes = [];
    const entry = entries.find((it) => it.username === user.username) ?? entries.at(-1);
    const groups = groupsFor(entry, user, (_, note) => notes.push(note));
    function allowedBy(all) {
      const rights = topicRights(
        all.map((rules) => ({ rules: rulesSchema.parse(rules) })),
        user.username,
        { clientId: user.clientId ?? user.username },
      );
      return {
        publish: TOPICS.filter((it) => mayPublish(rights, it)),
        receive: sent.filter((it) => maySubscribe(rights, it)),
      };
    }
    const ours = allowedBy(groups);
    const later = allowedBy(entry.kind === "acl" ? groupsIfAddedLater(entries, user.username) : []);
    if (entry.kind === "acl" && entry.username === undefined && !/[ /*]/.test(user.username))
      expect(later, `${user.username} added later, with\n${text}`).toEqual(ours);
    for (const action of ["publish", "receive"]) {
      const about = `${user.username} may ${action}, with\n${text}`;
      expect(
        [...ours[action], ...later[action]].filter((it) => !real[action].includes(it)),
        about,
      ).toEqual([]);
      if (notes.some((it) => !/narrower filters|start with \$|may not also/.test(it))) continue;
      // Mosquitto lets a client id with a slash stand for several levels, and Tollgate does not.
      if (text.includes("%c") && (user.clientId ?? user.username).includes("/")) continue;
      const compared = (it) => !it.startsWith("$") || !/start with \$/.test(notes.join());
      expect(ours[action].filter(compared), about).toEqual(real[action].filter(compared));
      grants += ours[action].length;
    }
  }
  await broker.stop();
  return grants;
}

describeWith(["mosquitto"], "beside a real Mosquitto", () => {
  test("an acl_file gives the same decisions, or less where that is listed", async () => {
    const access = one("read ", "write ", "readwrite ", "", "deny ", "deny  ");
    const line = fc.oneof(
      {
        weight: 2,
        arbitrary: one("ann", "ann", "x y", "*", "a/b", "a+").map((it) => `user ${it}`),
      },
      {
        weight: 5,
        arbitrary: fc
          .tuple(access, filter())
          .map(([how, it]) => `topic ${how || (it.includes(" ") ? "read " : "")}${it}`),
      },
      {
        weight: 2,
        arbitrary: fc
          .tuple(access, filter("%u", "%u", "-%u", "%c"))
          .map(([how, it]) => `pattern ${how || "write "}${it}`),
      },
    );
    const users = [
      { username: "ann", clientId: "b" },
      ...["x y", "*", "a/b", "a+", "$d", "\\"].map((username) => ({ username })),
    ];
    let grants = 0;
    for (const lines of fc.sample(some(line, 24), { seed: 12, numRuns: FILES })) {
      const text = [...lines, "user source", ...EVERYTHING.map((it) => `topic ${it}`), ""].join(
        "\n",
      );
      grants += await compare(text, ["allow_anonymous true", `acl_file ${tempFile(text)}`], users);
    }
    expect(grants).toBeGreaterThan(100 * FILES);
  });

  test.skipIf(!DYNSEC_PLUGIN)("so does dynamic security", async () => {
    const priority = one(undefined, -1, 0, 1, 5);
    const links = (key, ...names) =>
      fc.uniqueArray(fc.record({ [key]: one(...names), priority }), { selector: (it) => it[key] });
    const roles = links("rolename", "r0", "r1", "r2");
    const acl = fc.oneof(
      fc.record({
        acltype: one("publishClientSend", "publishClientReceive"),
        topic: filter(),
        priority,
        allow: fc.boolean(),
      }),
      fc.record({
        acltype: one("subscribePattern", "subscribePattern", "subscribeLiteral"),
        topic: filter(),
        priority,
        allow: one(true, true, true, true, false),
      }),
    );
    const users = ["ann", "x y", "b"].map((username) => ({ username }));
    const file = fc.record({
      clients: fc.tuple(
        ...users.map(({ username }) => fc.record({ username: one(username), roles })),
      ),
      groups: fc.tuple(
        ...["g1", "g0"].map((name) =>
          fc.record({ groupname: one(name), roles, clients: links("username", "ann", "x y", "b") }),
        ),
      ),
      roles: fc.tuple(
        ...["r2", "r0", "r1"].map((name) => fc.record({ rolename: one(name), acls: some(acl, 8) })),
      ),
      defaultACLAccess: fc.record({
        publishClientSend: one(false, false, true),
        publishClientReceive: fc.boolean(),
        subscribe: one(false, false, true),
      }),
    });
    let grants = 0;
    for (const config of fc.sample(file, { seed: 12, numRuns: FILES })) {
      const acls = EVERYTHING.map((topic) => ({
        acltype: "publishClientSend",
        topic,
        allow: true,
      }));
      const source = { username: "source", roles: [{ rolename: "source" }] };
      const text = JSON.stringify({
        ...config,
        clients: [...config.clients, source].map((it) => ({ ...it, ...dynsecSecret() })),
        roles: [...config.roles, { rolename: "source", acls }],
      });
      const filters = config.roles.flatMap((role) => role.acls.map((it) => it.topic));
      grants += await compare(
        text,
        [`plugin ${DYNSEC_PLUGIN}`, `plugin_opt_config_file ${tempFile(text)}`],
        users,
        filters,
      );
    }
    expect(grants).toBeGreaterThan(50 * FILES);
  });
});
