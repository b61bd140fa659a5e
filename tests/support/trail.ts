import { expect } from "vitest";

/** Every item that a query of the audit trail gives, newest first. A tenant of `null` means all. */
export async function trailOf(api, query = {}, tenant = "default") {
  const path = tenant === null ? "/v1/audit" : `/v1/tenants/${tenant}/audit`;
  const items = [];
  let after;
  do {
    const search = new URLSearchParams({ limit: 1000, ...query, ...(after && { after }) });
    const page = await api.must("GET", `${path}?${search}`);
    if (page.unreadable) throw new Error(`the trail lacks ${page.unreadable}`);
    items.push(...page.items);
    after = page.next;
  } while (after);
  return items;
}

/** The same in short, oldest first. */
export async function storyOf(...query) {
  return (await trailOf(...query)).map(({ action, subject }) => `${action} ${subject}`).reverse();
}

const sorted = (list) => list.map((it) => JSON.stringify(it)).sort();

/** A subject's fields in a form that can be compared, with no empty one and no order in a list. */
function plain(fields) {
  const entries = Object.entries(fields).flatMap(([name, value]) => {
    if (!Array.isArray(value)) return value === undefined ? [] : [[name, value]];
    return value.length > 0 ? [[name, sorted(value)]] : [];
  });
  return Object.fromEntries(entries);
}

/** Applies one item to a subject's fields. What it says was there must be what the others left. */
function apply(fields, { action, subject, changes }) {
  for (const [name, { from, to, added, removed }] of Object.entries(changes)) {
    const where = `${name} in ${action} ${subject}`;
    if (name === "password") continue;
    if (added || removed) {
      const [had, gone] = [fields[name] ?? [], sorted(removed ?? [])];
      expect(sorted(had), where).toEqual(expect.arrayContaining(gone));
      fields[name] = [...had.filter((it) => !gone.includes(JSON.stringify(it))), ...(added ?? [])];
    } else {
      expect(plain({ it: from }), where).toEqual(plain({ it: fields[name] }));
      fields[name] = to;
    }
  }
}

/** The state that a trail tells of, built from nothing but its items. */
function replay(items) {
  const subjects = new Map([["tenant default", {}]]);
  for (const item of items.toReversed()) {
    const [type, verb] = item.action.split(".");
    const id = `${type} ${item.subjectId ?? item.subject}`;
    // A group can have members, and be removed, without ever having been given rules.
    if (item.action !== "group.remove")
      expect(subjects.has(id), `${item.action} ${item.subject}`).toBe(verb !== "create");
    const fields = subjects.get(id) ?? {};
    apply(fields, item);
    subjects.set(id, fields);
    if (verb !== "remove") continue;
    expect(plain(fields)).toEqual({});
    subjects.delete(id);
  }
  return Object.fromEntries([...subjects].map(([id, fields]) => [id, plain(fields)]));
}

async function all(api, path) {
  const items = [];
  for (let after = ""; after !== undefined; ) {
    const page = await api.must("GET", `${path}?limit=1000${after && `&after=${after}`}`);
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

/** The state that the API shows, in the same form. */
async function shown(api) {
  const base = "/v1/tenants/default";
  const { allow, deny } = await api.must("GET", base);
  const state = { "tenant default": plain({ allow, deny }) };
  for (const { name, rules } of await all(api, `${base}/groups`))
    if (name !== "root" && name !== "user") state[`group ${name}`] = plain({ rules });
  for (const { id, role, notAfter } of await all(api, "/v1/keys"))
    state[`key ${id}`] = plain({ role, notAfter });
  for (const device of await all(api, `${base}/credentials`)) {
    const { id, kind, status, groups, notAfter, attributes } = device;
    const own = Object.entries(attributes).map(([name, value]) => [`attributes.${name}`, value]);
    state[`credential ${id}`] = plain({
      kind,
      status,
      groups,
      notAfter,
      ...Object.fromEntries(own),
    });
  }
  return state;
}

/**
 * Holds the trail of a deployment with one tenant against its state. Replayed from nothing, it must
 * give just what the API shows: a change with no entry breaks that, and so does an entry with no
 * change. It must show no hash, and none of `secrets`. Gives its items.
 */
export async function expectTrueTrail(api, secrets) {
  const items = await trailOf(api, {}, null);
  expect(replay(items)).toEqual(await shown(api));
  const hashes = (await api.exported()).flatMap(({ hash, digest }) => hash ?? digest ?? []);
  expect(hashes).not.toEqual([]);
  const text = JSON.stringify(items);
  expect([...secrets, ...hashes].filter((secret) => text.includes(secret))).toEqual([]);
  return items;
}

/** Entries without the mark that a restore gives them. */
export function unmarked(entries) {
  return entries.map(({ restored: _, ...entry }) => entry);
}
