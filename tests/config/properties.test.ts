import { generateKeyPairSync } from "node:crypto";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { compare } from "../../infra/cli/config/differences.ts";
import { stepsOf } from "../../infra/cli/config/order.ts";
import { Plan } from "../../infra/cli/plan/plan.ts";
import { readCaCertificates } from "../../shared/auth/authorities/ca-certificates.ts";
import { levelInGroup } from "../../shared/auth/groups/access.ts";
import { peerRefusal } from "../../shared/auth/tenants/addresses.ts";
import { factory } from "../support/factory.ts";
import { holds, soup } from "../support/property.ts";
import { trailOf } from "../support/trail.ts";
import { deployment } from "./support.ts";

const RANGES = ["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.2.0.0/16", "::/0", "192.0.2.1"];
const ADDRESSES = [
  "10.1.1.1",
  "10.1.2.1",
  "10.2.0.1",
  "10.3.0.1",
  "::2:0:0:1",
  "192.0.2.1",
  "192.0.2.2",
];
const SECTIONS = { group: "groups", issuer: "issuers", authority: "authorities" };
const some = (...all) => fc.shuffledSubarray(all);
const level = fc.constantFrom("none", "read", "write");
const optional = (fields, ...requiredKeys) =>
  fc.record(fields, { requiredKeys, noNullPrototype: true });
const rulesOf = (pattern) =>
  fc.uniqueArray(fc.record({ level, pattern }), {
    selector: (it) => it.pattern,
    minLength: 1,
    maxLength: 3,
  });
let pems;

beforeAll(async () => {
  const cas = await Promise.all([1, 2, 3].map((it) => factory(`CA ${it}`)));
  pems = readCaCertificates(cas.map(({ pem }) => pem)).map(({ pem }) => pem);
});

const settings = {
  allow: fc.shuffledSubarray(RANGES, { maxLength: 3 }),
  deny: fc.shuffledSubarray(RANGES, { maxLength: 2 }),
  minSeclevel: fc.constantFrom(0, 56, 128),
  curveAllowAny: fc.boolean(),
  leaseSeconds: fc.constantFrom(0, 60, 3600),
};

/** The tenants of a file, with names and patterns that YAML is apt to misread. */
function files() {
  const odd = soup(
    ..."#*~&!'\"\\:%@`|>-? ü😀\u2028\uFEFF",
    "a/",
    "no",
    "007",
    "1e3",
    "null",
  ).filter(Boolean);
  const pattern = fc.oneof(
    fc.constantFrom("a/#", "b", "#"),
    odd.filter((it) => it.length < 9),
  );
  const rules = rulesOf(pattern).map((all) => all.map((it) => ({ [it.level]: it.pattern })));
  const jwk = generateKeyPairSync("ed25519").publicKey.export({ format: "jwk" });
  const issuer = (name) =>
    optional(
      {
        issuer: fc.constantFrom(`https://${name}.invalid/`, `https://${name}.invalid/2`),
        audiences: fc.uniqueArray(odd, { minLength: 1, maxLength: 2 }),
        requiredScopes: some("read", "on"),
        basePaths: some("/a", "/b"),
        jwks: fc.constantFrom("1", "k").map((kid) => ({ keys: [{ ...jwk, kid }] })),
      },
      "issuer",
      "audiences",
    );
  const groups = fc.tuple(
    optional({ "007": rules, no: rules, user: fc.oneof(rules, fc.constant([])) }, "user"),
    fc.option(rules),
  );
  const tenant = (cas) =>
    optional(
      {
        ...settings,
        defaultGroups: some("007", "no"),
        keepHashes: fc.constant("mosquitto"),
        groups: groups.map(([all, odd]) => (odd ? { ...all, ["__proto__"]: odd } : all)),
        issuers: optional({ i: issuer("i"), "1e3": issuer("j") }),
        authorities: optional({
          f: optional(
            {
              certificates: fc.shuffledSubarray(cas, { minLength: 1 }),
              groups: some("007", "no"),
              closed: fc.boolean(),
              nameFrom: fc.constant("cn"),
            },
            "certificates",
            "nameFrom",
          ),
        }),
      },
      "groups",
    ).map((it) => {
      const joined = [...(it.defaultGroups ?? []), ...(it.authorities?.f?.groups ?? [])];
      const needed = Object.fromEntries(joined.map((name) => [name, [{ read: "a" }]]));
      return { ...it, groups: { ...needed, ...it.groups } };
    });
  return optional({ default: tenant(pems.slice(0, 2)), "0x1": tenant(pems.slice(2)) }, "default");
}

/** A file's tenant with nothing that is unset, and no order in a list of text. */
function meaningOf(value) {
  if (Array.isArray(value))
    return value.every((it) => typeof it === "string") ? value.toSorted() : value;
  if (typeof value !== "object") return value;
  const entries = Object.entries(value).map(([name, it]) => [name, meaningOf(it)]);
  const isSet = ([, it]) => it && (typeof it !== "object" || Object.keys(it).length > 0);
  return Object.fromEntries(entries.filter(isSet));
}

const asText = ({ tenant, action, subject, changes }) =>
  JSON.stringify([
    tenant,
    action,
    subject,
    Object.entries(changes)
      .sort()
      .map(([field, it]) => [field, meaningOf(it)]),
  ]);
const sorted = (changes) => [...changes].map(asText).sort();

test("a run does exactly what its preview said, and its export changes nothing", async () => {
  const seen = new Set();
  async function property(start, wanted, prune) {
    const [site, empty] = [await deployment(), await deployment()];
    const flags = prune ? ["--prune", "--yes"] : ["--yes"];
    await site.applied(start, "--prune", "--yes");
    const [earlier, written] = [await trailOf(site.app, {}, null), site.writes.length];
    const preview = await site.applied(wanted, "--dry-run", ...flags);
    expect(site.writes).toHaveLength(written);
    site.app.clock.time += 1000;
    expect(await site.applied(wanted, ...flags)).toEqual({ ...preview, applied: true });

    const { plan, interim } = preview;
    const trail = (await trailOf(site.app, {}, null)).toReversed().slice(earlier.length);
    const isInterim = (it) => sorted(interim).includes(asText(it));
    const [firsts, rest] = [trail.filter(isInterim), trail.filter((it) => !isInterim(it))];
    const done = new Plan();
    for (const it of [...firsts, ...rest]) done.add(it.tenant, it);
    expect(sorted(firsts)).toEqual(sorted(interim));
    expect(sorted(done.entries)).toEqual(sorted(plan.changes));
    expect(site.writes.length - written).toBe(plan.changes.length + interim.length);
    for (const { action } of plan.changes) seen.add(action);
    if (interim.length > 0) seen.add("interim");

    const exported = await site.config();
    const { tenants } = parse(exported);
    for (const [name, tenant] of Object.entries(wanted)) {
      const state = expect(meaningOf(tenants[name]));
      if (prune) state.toEqual(meaningOf(tenant));
      else state.toMatchObject(meaningOf(tenant));
    }
    for (const { tenant, type, subject } of plan.missing) {
      const holder = type === "setting" ? tenants[tenant] : tenants[tenant][SECTIONS[type]];
      // A built-in group is not exported while it has its original rules.
      if (subject !== "user") expect(Object.keys(holder)).toContain(subject);
    }

    const settled = site.writes.length;
    await site.applied(wanted, ...flags);
    await site.applied(exported, "--prune", "--yes");
    expect(site.writes).toHaveLength(settled);
    await empty.applied(exported, "--prune", "--yes");
    expect(await empty.config()).toBe(exported);
  }
  await holds(fc.asyncProperty(files(), files(), fc.boolean(), property), 6);
  expect([...seen]).toEqual(expect.arrayContaining(["interim", "group.remove", "tenant.update"]));
});

/** What a tenant allows, by the product's own rules, of a password's device and of each CA's. */
function allowedBy({ tenant, group, authority }) {
  const allowed = new Set();
  const peers = ADDRESSES.flatMap((address) =>
    [0, 56, 128].map((seclevel) => ({ address, seclevel })),
  )
    .filter((peer) => !peerRefusal(tenant.get("t"), peer))
    .map(({ address, seclevel }) => `${address} ${seclevel}`);
  const { certificates = [], closed } = authority.get("f") ?? {};
  const cas = certificates.map((it) => pems.indexOf(it));
  const devices = [
    "password",
    ...cas.map((it) => `known ${it}`),
    ...(closed ? [] : cas.map((it) => `new ${it}`)),
  ];
  const rights = [...group].flatMap(([name, rules]) =>
    ["a", "ab", "b"]
      .filter((it) => rules && levelInGroup({ name, rules }, "pump", it) !== "none")
      .map((it) => `${name} ${it}`),
  );
  for (const peer of peers) {
    if (tenant.get("t").curveAllowAny) allowed.add(`${peer} any key`);
    for (const device of devices)
      for (const right of ["login", ...rights]) allowed.add(`${peer} ${device} ${right}`);
  }
  return allowed;
}

test("no moment of a run allows what both its ends refuse, or refuses what both allow", () => {
  const rules = rulesOf(fc.constantFrom("a", "a*", "b", "*"));
  // One CA stays, since an authority cannot be without one between its old CAs and its new.
  const certificates = fc.subarray(pems.slice(1)).map((others) => [pems[0], ...others]);
  const side = fc.record({
    tenant: fc.record(settings),
    groups: optional({ g: rules, h: rules }),
    authorities: optional({
      f: fc.record({ certificates, closed: fc.boolean(), groups: fc.constant([]) }),
    }),
  });
  const mapOf = (all, show = (it) => it) =>
    new Map(Object.entries(all).map(([name, it]) => [name, show(it, name)]));
  function property(start, end) {
    const held = {
      name: "t",
      settings: start.tenant,
      groups: mapOf(start.groups, (rules, name) => ({ name, rules })),
      issuers: new Map(),
      authorities: mapOf(start.authorities, (it) => ({
        ...it,
        certificates: it.certificates.map((pem) => ({ pem })),
      })),
    };
    const wanted = {
      ...end.tenant,
      groups: mapOf(end.groups),
      issuers: new Map(),
      authorities: mapOf(end.authorities),
    };
    const stateOf = (it) => ({
      tenant: mapOf({ t: it.tenant }),
      group: mapOf(it.groups),
      authority: mapOf(it.authorities),
    });
    const state = stateOf(start);
    const [before, after] = [allowedBy(state), allowedBy(stateOf(end))];
    for (const step of stepsOf(compare(held, wanted, true))) {
      state[step.of.type].set(step.name, step.after);
      const now = allowedBy(state);
      expect([...now].filter((it) => !before.has(it) && !after.has(it))).toEqual([]);
      expect([...before].filter((it) => after.has(it) && !now.has(it))).toEqual([]);
    }
    expect([...allowedBy(state)].sort()).toEqual([...after].sort());
  }
  return holds(fc.property(side, side, property), 300);
});
