import { nameOf } from "../../shared/api/credential-name.ts";
import { fileFacets } from "../../shared/auth/credentials/facet-filing.ts";
import { slots } from "../../shared/store/records.ts";

/** Every page of a search. */
export async function search(api, prefix, { tenant = "default", limit = 100 } = {}) {
  const items = [];
  for (let after = ""; after !== undefined; ) {
    const query = new URLSearchParams({ prefix, limit, ...(after && { after }) });
    const page = await api.must("GET", `/v1/tenants/${tenant}/credentials?${query}`);
    items.push(...page.items);
    after = page.next;
  }
  return items;
}

export const namesFound = async (...question) => (await search(...question)).map(nameOf);

export async function expiring(api, tenant = "default", limit = 1000) {
  return (await api.must("GET", `/v1/tenants/${tenant}/expiring?limit=${limit}`)).items.map(nameOf);
}

/** The keys in a tenant's two indexes. */
export async function indexEntries(store, tenant = "default") {
  const keys = [];
  for (const index of [slots.names(tenant), slots.ends(tenant)]) {
    const entries = await store.list(index.partition, { limit: 10_000 });
    keys.push(...entries.map(({ name }) => index.at(name)));
  }
  return keys;
}

/** Every answer of a route that takes filters and gives a `next`. */
async function answersTo(api, route, filter) {
  const answers = [];
  for (let after = ""; after !== undefined; after = answers.at(-1).next) {
    const query = new URLSearchParams({ ...filter, ...(after && { after }) });
    answers.push(await api.must("GET", `/v1/tenants/default/${route}?${query}`));
  }
  return answers;
}

export async function filtered(api, filter) {
  return (await answersTo(api, "credentials", filter)).flatMap(({ items }) => items);
}

export async function counted(api, filter) {
  return (await answersTo(api, "credential-count", filter)).reduce(
    (sum, { count }) => sum + count,
    0,
  );
}

/** Lets upkeep do all that is due for the index of facets. */
export async function fileAll(app) {
  while (await fileFacets(app));
}
