import { nameOf } from "../../api/credential-name.ts";
import { isLabel } from "../../api/fields.ts";
import type { TopicTrial, TopicTrialResult } from "../../api/groups.ts";
import { RequestError } from "../../api/problem.ts";
import { LIMITS } from "../../limits.ts";
import { read } from "../../store/access.ts";
import type { CredentialRecord } from "../../store/records.ts";
import { listFiltered } from "../credentials/filtering.ts";
import { slotOfId } from "../credentials/recovery.ts";
import { groupsNamed, withLiveGroups } from "../groups/groups.ts";
import { topicNameOf } from "../rules/topic-rights.ts";
import { decidePublish, decideSubscribe, isFilter, isTopic, topicRights } from "../rules/topics.ts";
import type { StoreServices } from "../services.ts";
import { findUser } from "../users.ts";
import { whyUnusable } from "../validity.ts";
import { Work } from "../work.ts";

/** An id comes before a user name, and that before the names that several devices may share. */
async function deviceCalled(
  services: StoreServices,
  tenant: string,
  name: string,
): Promise<CredentialRecord> {
  const { store } = services;
  const slot = isLabel(name) ? await slotOfId(store, tenant, name) : undefined;
  const byId = slot && (await read(store, slot))?.record;
  const unique = byId?.id === name ? byId : await findUser(store, tenant, name);
  if (unique) return unique;
  const prefix = name.normalize();
  // Certificates that have this as their client id or serial number may come first.
  const { items } = await listFiltered(services, tenant, { prefix, limit: LIMITS.pageDefault });
  const [device, other] = items.filter((it) => nameOf(it).normalize() === prefix);
  if (!device) throw new RequestError("not_found", "device: no device has that name or id");
  if (other) throw new RequestError("conflict", "device: several have that name, so give an id");
  return device;
}

async function deviceOf(
  services: StoreServices,
  tenant: string,
  { device, username, groups }: TopicTrial,
): Promise<CredentialRecord | undefined> {
  if (device !== undefined) return deviceCalled(services, tenant, device);
  const user = await findUser(services.store, tenant, username ?? "");
  if (user || groups) return user;
  throw new RequestError("not_found", "This tenant has nobody with that user name.");
}

/** What the rules say of a topic, and what else would stop the device. */
export async function tryTopic(
  services: StoreServices,
  tenant: string,
  trial: TopicTrial,
): Promise<TopicTrialResult> {
  const { level, topic, clientId } = trial;
  if (level === "write" && !isTopic(topic))
    throw new RequestError("malformed", "topic: to write, name one topic, with no + or #");
  if (!isFilter(topic))
    throw new RequestError(
      "malformed",
      "topic: use + as a whole level, and # as the whole last one",
    );

  const work = new Work();
  const { store, now } = services;
  const device = await deviceOf(services, tenant, trial);
  const [member] = device && !trial.groups ? await withLiveGroups(store, [device]) : [];
  const names = [...new Set(trial.groups ?? member?.groups.map(({ name }) => name))];
  const groups = await groupsNamed(store, tenant, names, work);
  const spelt = { username: trial.device ?? trial.username };
  const username = device ? topicNameOf(device, spelt) : (trial.username ?? "");
  const decide = level === "write" ? decidePublish : decideSubscribe;
  const { granted, rule } = await work.limited(tenant, (budget) =>
    decide(topicRights(groups, username, { clientId }), topic, budget),
  );
  const group = rule && groups.find(({ rules }) => rules.includes(rule.source));
  const unusable = device && whyUnusable(device, now());
  const unknown = names.filter((name) => !groups.some((it) => it.name === name));
  return {
    allowed: granted && !unusable,
    granted,
    unusable,
    unknownGroups: unknown.length > 0 ? unknown : undefined,
    group: group?.name,
    rule: rule?.source,
  };
}
