// Filters and counts against a plain filter of the full listing, after random changes.
import fc from "fast-check";
import { expect, test } from "vitest";
import { rebuildRequest } from "../../shared/auth/commit/facet-writes.ts";
import { fileFacets } from "../../shared/auth/credentials/facet-filing.ts";
import { announceExpiries } from "../../shared/auth/upkeep/expiries.ts";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import { slots } from "../../shared/store/records.ts";
import { HOUR, tempStore, testApp } from "../support/app.ts";
import { JAVA, startDynamo } from "../support/dynamodb.ts";
import { importRows, newRows } from "../support/imports.ts";
import { describeWith } from "../support/needs.ts";
import { holds } from "../support/property.ts";
import { beforeNextCommit } from "../support/races.ts";
import { counted, fileAll, filtered } from "../support/search.ts";

const BASE = "/v1/tenants/default";
const some = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const kind = fc.constantFrom("password", "certificate", "curve");
const group = fc.constantFrom("a", "ab", "b");
const hours = fc.integer({ min: -1, max: 4 });
const fields = fc.record({
  groups: some(fc.uniqueArray(group)),
  hours: some(hours),
  clientId: some(fc.constantFrom("dev", "x")),
  attributes: some(fc.record({ cn: fc.constantFrom("door", "x") }, { noNullPrototype: true })),
});
const status = fc.constantFrom("active", "suspended", "revoked");

const change = fc.oneof(
  fc.tuple(fc.constant("bring"), kind, fc.integer({ min: 1, max: 6 }), fields),
  fc.tuple(fc.constant("patch"), fc.nat(), fields),
  fc.tuple(fc.constant("setStatus"), fc.array(fc.nat(), { minLength: 1, maxLength: 5 }), status),
  fc.tuple(fc.constantFrom("remove", "revive", "clearEnd"), fc.nat()),
  fc.tuple(fc.constant("dropGroup"), group),
);
const step = fc.oneof(
  { weight: 5, arbitrary: change },
  fc.tuple(fc.constantFrom("wait", "expire", "file", "fileAll", "fileAll", "rebuild")),
  fc.tuple(fc.constant("fileDuring"), change),
);
const filter = fc.record({
  status: some(fc.constantFrom("active", "suspended", "revoked", "expired")),
  kind: some(some(kind)),
  group: some(some(group)),
  endsBefore: some(some(hours)),
  endsAfter: some(some(hours)),
  prefix: some(some(fc.constantFrom("", "do", "dev", "x"))),
});

function defined(object) {
  return Object.fromEntries(Object.entries(object).filter(([, it]) => it !== undefined));
}

/** The steps, which may be refused, as a change to a revoked credential is. */
function stepsOn(app) {
  const sent = ({ hours, ...rest }) => ({
    ...rest,
    notAfter: hours === undefined ? undefined : app.at(hours * HOUR),
  });
  async function pick(n) {
    const all = await filtered(app, {});
    return all[n % all.length];
  }
  async function patch(n, body) {
    const { status } = await app.call("PATCH", app.pathOf(await pick(n)), body);
    expect([200, 409]).toContain(status);
  }
  const steps = {
    bring: (type, count, given) => importRows(app, newRows(count, type, sent(given))),
    patch: (n, given) => patch(n, sent(given)),
    clearEnd: (n) => patch(n, { notAfter: null }),
    async setStatus(ns, status) {
      const credentials = await Promise.all(
        ns.map(async (n) => ({ type: "id", id: (await pick(n)).id })),
      );
      await app.must("POST", `${BASE}/status-changes`, { status, credentials });
    },
    async remove(n) {
      await importRows(app, newRows(1));
      await app.remove(await pick(n));
    },
    /** Brings one back under its old id. */
    async revive(n) {
      const credential = await pick(n);
      const lines = (await app.exported()).filter(
        (it) => it.kind === "credential" && it.id === credential.id,
      );
      await app.remove(credential);
      expect(
        await app.restore(
          lines.map((it) => ({ ...it, status: "active" })),
          { revive: true },
        ),
      ).toEqual([]);
    },
    async dropGroup(name) {
      await app.must("PUT", `${BASE}/groups/${name}`, { rules: [{ pattern: "x", level: "read" }] });
      await app.must("DELETE", `${BASE}/groups/${name}`);
    },
    wait: () => (app.clock.time += HOUR),
    expire: () => announceExpiries(app, "poll"),
    file: () => fileFacets(app),
    fileAll: () => fileAll(app),
    rebuild: () => app.store.commit([rebuildRequest("default")]),
    /** The change comes between the reads of a step of filing and its commit. */
    async fileDuring([name, ...given]) {
      const upkeeper = { faults: {} };
      beforeNextCommit(upkeeper, () => steps[name](...given));
      const commit = async (writes) => {
        await upkeeper.faults.commit?.();
        return app.store.commit(writes);
      };
      await fileFacets({ ...app, store: { ...app.store, commit } });
    },
  };
  return steps;
}

/** The meaning of the filters, in the words of the API's own answers. */
function passes(it, { status, kind, group, endsBefore, endsAfter, prefix }, now) {
  const { username, clientId, attributes, serialNumber, publicKey, notAfter } = it;
  const [cn, own] = [attributes.cn, serialNumber ?? publicKey];
  const names = [username ?? clientId ?? cn ?? own, ...(serialNumber && cn ? [cn] : [])];
  return (
    [undefined, it.status === "active" && notAfter <= now ? "expired" : it.status].includes(
      status,
    ) &&
    [undefined, it.kind].includes(kind) &&
    [undefined, ...it.groups].includes(group) &&
    (endsBefore === undefined || notAfter < endsBefore) &&
    (endsAfter === undefined || notAfter >= endsAfter) &&
    names.some((name) => name.startsWith(prefix ?? ""))
  );
}

async function agrees(app, filters, limit) {
  const all = await filtered(app, {});
  for (const { endsBefore, endsAfter, ...rest } of filters) {
    const timeOf = (it) => (it === undefined ? it : app.at(it * HOUR));
    const asked = defined({
      ...rest,
      endsBefore: timeOf(endsBefore),
      endsAfter: timeOf(endsAfter),
    });
    const wanted = all.filter((it) => passes(it, asked, app.at(0)));
    const found = await filtered(app, { ...asked, limit });
    const isByAge =
      !asked.endsBefore && !asked.endsAfter && asked.status !== "expired" && !("prefix" in asked);
    const what = JSON.stringify(asked);
    expect(isByAge ? found : found.toSorted((a, b) => (a.id < b.id ? -1 : 1)), what).toEqual(
      wanted,
    );
    expect(await counted(app, asked), what).toBe(wanted.length);
  }
}

function modelOn(newStore, runs) {
  const history = fc.array(step, { minLength: 10, maxLength: 25 });
  const filters = fc.array(filter, { minLength: 6, maxLength: 6 });
  return holds(
    fc.asyncProperty(
      history,
      filters,
      fc.integer({ min: 1, max: 8 }),
      async (history, filters, limit) => {
        const app = testApp({ store: await newStore() });
        await skipMigrationsIfNew(app.store);
        await importRows(app, newRows(3));
        const steps = stepsOn(app);
        for (const [name, ...given] of history) await steps[name](...given);
        await agrees(app, filters, limit);
        await fileAll(app);
        await agrees(app, filters, limit);

        for (const credential of await filtered(app, {})) await app.remove(credential);
        await fileAll(app);
        for (const { partition } of [slots.facets("default"), slots.facetNotes])
          expect(await app.store.list(partition, { limit: 1 })).toEqual([]);
      },
    ),
    runs,
  );
}

test("filters and counts agree with the full listing, on SQLite", () =>
  modelOn(() => tempStore(":memory:"), 20));

describeWith(JAVA, "on DynamoDB", () => {
  test("filters and counts agree with the full listing", () =>
    modelOn(async () => (await (await startDynamo()).newTable()).open(), 1));
});
