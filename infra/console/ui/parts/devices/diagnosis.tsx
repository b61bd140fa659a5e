import type { VNode } from "preact";
import type { CredentialActivity, TenantActivity } from "../../../../../shared/api/activity.ts";
import type { AuditItem } from "../../../../../shared/api/audit.ts";
import { changeTexts } from "../../../../../shared/api/audit-words.ts";
import { nameOf } from "../../../../../shared/api/credential-name.ts";
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { get, type Page, pathOf, type Query, withQuery } from "../../api.ts";
import { LIST_MS, useGet } from "../../load.ts";
import { explain, REASONS } from "../../reasons.ts";
import { link } from "../../route.ts";
import { effectiveStatusOf } from "../../validity.ts";
import { Particulars } from "../activity/particulars.tsx";
import { Text } from "../values/text.tsx";
import { Time } from "../values/time.tsx";
import { afterRefusal, mendedBy, mendOf, type Refusal, sequelOf } from "./remedies.ts";

const BARRED = {
  suspended: "It is suspended.",
  revoked: "It is revoked, which is final.",
  expired: "Its validity has ended.",
  not_yet_valid: "Its validity has not begun.",
};

/** Each group takes a request, so a device that is in very many has only its first looked at. */
const MOST_GROUPS = 8;

/** The queries of the audit trail, one to a line, that would show a remedy of this refusal. */
function remedyPaths(device: Credential, refusal: Refusal): string {
  const { tenant, id, groups, authority } = device;
  const subjects: Record<string, Query[]> = {
    credential: [{ subject: nameOf(device), subjectId: id }],
    tenant: [{ subject: tenant }],
    group: groups.slice(0, MOST_GROUPS).map((subject) => ({ subject })),
    authority: [{ subject: authority }],
  };
  const since = new Date(afterRefusal(refusal)).toISOString();
  const types = new Set(mendedBy(refusal.reason).map((it) => it.split(".")[0] ?? ""));
  return [...types]
    .flatMap((type) => subjects[type] ?? [{}])
    .map((query) => withQuery(pathOf(tenant, "audit"), { ...query, since }))
    .join("\n");
}

async function getChanges(paths: string): Promise<{ paths: string; items: AuditItem[] }> {
  const pages = await Promise.all(paths.split("\n").map((it) => get<Page<AuditItem>>(it)));
  return { paths, items: pages.flatMap(({ items }) => items) };
}

interface Props {
  device: Credential;
  activity: CredentialActivity;
}

function LastRefusal({ device, activity, refusal }: Props & { refusal: Refusal }): VNode {
  const { at, reason, protocol, address, gateway } = refusal;
  const { lastAllowedAt } = activity;
  const { why, remedy, page } = explain(reason);
  const sequel = sequelOf(device, refusal, lastAllowedAt);
  const isOpen = sequel === "stands" || sequel === "quiet";
  const paths = (isOpen && remedyPaths(device, refusal)) || undefined;
  const { data } = useGet(paths, LIST_MS, getChanges, device.updatedAt);
  // The last answer is kept while the next is awaited, and may be about an earlier refusal.
  const mend = data && data.paths === paths ? mendOf(data.items, refusal) : undefined;
  const alarm = mend ? "warn" : "bad";
  const isActive = effectiveStatusOf(device) === "active";
  // A large fleet's allows are rounded down to the minute, which can hide which came first.
  const isSameMinute = lastAllowedAt === `${at.slice(0, 16)}:00.000Z` && reason !== "no_right";
  const query = page === "groups" ? { user: device.username ?? device.id } : {};
  const own = page === "authorities" ? device.authority : undefined;
  const to = link(device.tenant, own ? `${page}/${own}` : `${page}`, query);
  return (
    <section class={`callout ${sequel === "stands" && !mend?.isPlain ? alarm : ""}`}>
      <h2>
        Refused <Time at={at} />: {why.replace(/^./, (it) => it.toLowerCase())}
      </h2>
      <Particulars of={refusal} />
      {sequel === "allowed" && isActive && <p>It has been allowed since.</p>}
      {sequel === "allowed" && !isActive && <p>That was before its last login.</p>}
      {sequel === "lifted" && <p>That is no longer so.</p>}
      {mend && (
        <p>
          Since then <Text of={mend.item.actor.name} /> has changed <Text of={mend.item.subject} />{" "}
          (
          <Text of={changeTexts(mend.item, 3).join("; ")} />
          ).{" "}
          {["wrong_password", "old_password"].includes(reason) &&
            "The device needs the new password. "}
          Its next attempt will show whether that has put it right.
        </p>
      )}
      {isOpen && !mend?.isPlain && (
        <p>
          {sequel === "quiet" && "It has not been refused since. "}
          {mend && "If it has not: "}
          {remedy} {page && <a href={to}>Open {own ?? page}</a>}
        </p>
      )}
      {isOpen && isSameMinute && <p>It was also allowed in that minute, perhaps afterwards.</p>}
      <p class="quiet">
        Over <Text of={protocol} />
        {address && [", from ", <Text key="address" of={address} />]}
        {gateway && [", through ", <Text key="gateway" of={gateway} />]}
      </p>
    </section>
  );
}

/** Explains what stops a device from logging in now, and why it was last refused. */
export function Diagnosis({ device, activity }: Props): VNode {
  const { lastAllowedAt, lastRefusal: refusal } = activity;
  const status = effectiveStatusOf(device);
  const isBlank = !lastAllowedAt && !refusal;
  const tenant = useGet<TenantActivity>(isBlank ? pathOf(device.tenant, "activity") : undefined);
  const isOff = isBlank && tenant.data?.enabled === false;
  return (
    <>
      {refusal && <LastRefusal device={device} activity={activity} refusal={refusal} />}
      {isOff && <p class="callout">Activity is switched off, so no login or refusal is shown.</p>}
      {status === "active" && !refusal && !isOff && (
        <section class={`callout ${lastAllowedAt ? "good" : ""}`}>
          <h2>{lastAllowedAt ? "No refusal is on record." : "No login is on record."}</h2>
          {!lastAllowedAt && (
            <p>
              If it has tried, it may be using another name or tenant: look at the{" "}
              <a href={link(device.tenant, "overview")}>recent refusals</a>.
            </p>
          )}
        </section>
      )}
    </>
  );
}

/** Says so if a device cannot log in now. It rests on the device alone, whatever its activity says. */
export function Barred({ device }: { device: Credential }): VNode | null {
  const status = effectiveStatusOf(device);
  if (status === "active") return null;
  // Resuming it would not be enough if its validity stops it too.
  const next = status === "suspended" && effectiveStatusOf({ ...device, status: "active" });
  return (
    <section class="callout warn">
      <h2>It cannot log in. {BARRED[status]}</h2>
      <p>
        {next && next !== "active"
          ? `${BARRED[next]} Resume it, and edit its validity.`
          : REASONS[status].remedy}
      </p>
    </section>
  );
}
