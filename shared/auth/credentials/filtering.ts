// Lists and counts the credentials that pass a filter. A request looks through a bounded number of
// candidates, so a page can be short or empty and still have a next one.
import type { CredentialFilter } from "../../api/credential-filter.ts";
import type { CredentialCount } from "../../api/credentials.ts";
import { lacking, type Page, type PageRequest, trimmedToFit } from "../../store/access.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { pause } from "../../time.ts";
import { withLiveGroups } from "../groups/groups.ts";
import type { StoreServices } from "../services.ts";
import { storedCredentials } from "./credentials.ts";
import { filterOf, passes } from "./filter.ts";
import { nameCursor, searchCredentials } from "./search.ts";

const READ_PER_STEP = 1000;
/** Large enough that round trips are a small part of the time to scan a million credentials. */
const STEPS_PER_REQUEST = 5;

async function matching(
  services: StoreServices,
  tenant: string,
  { after, limit, ...asked }: PageRequest & CredentialFilter,
): Promise<Page<CredentialRecord>> {
  const [filter, { prefix }] = [await filterOf(services, tenant, asked), asked];
  const found: Page<CredentialRecord> = { items: [], next: after };
  for (let step = 0; step < STEPS_PER_REQUEST && found.items.length < limit; step++) {
    if (step > 0) await pause(0);
    const request = {
      after: found.next,
      limit: step || prefix === undefined ? READ_PER_STEP : Math.min(limit, READ_PER_STEP),
    };
    const page = await (prefix === undefined
      ? storedCredentials(services.store, tenant, request)
      : searchCredentials(services, tenant, { ...request, prefix }));
    found.items.push(...page.items.filter((it) => passes(filter, it)));
    found.unreadable = lacking(found.unreadable, page.unreadable);
    found.next = page.next;
    if (found.next === undefined) break;
  }
  return found;
}

export async function listFiltered(
  services: StoreServices,
  tenant: string,
  request: PageRequest & CredentialFilter,
): Promise<Page<CredentialRecord>> {
  const page = await matching(services, tenant, request);
  const cursorOf = (it: CredentialRecord): string =>
    request.prefix === undefined ? it.id : nameCursor(it);
  const last = page.items.length > request.limit ? page.items[request.limit - 1] : undefined;
  const items = await withLiveGroups(services.store, page.items.slice(0, request.limit));
  return trimmedToFit({ ...page, items, next: last ? cursorOf(last) : page.next }, cursorOf);
}

export async function countFiltered(
  services: StoreServices,
  tenant: string,
  request: { after?: string } & CredentialFilter,
): Promise<CredentialCount> {
  const { items, ...rest } = await matching(services, tenant, { ...request, limit: Infinity });
  return { count: items.length, ...rest };
}
