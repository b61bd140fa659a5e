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
