import type { Command } from "commander";
import { totalsOf } from "../../../shared/activity/totals.ts";
import {
  behindText,
  bytesText,
  clockText,
  feedText,
  heardText,
  preloadText,
} from "../../../shared/activity/uplink-words.ts";
import {
  credentialActivitySchema,
  type Gateway,
  gatewaysSchema,
  type TenantActivity,
  tenantActivitySchema,
} from "../../../shared/api/activity.ts";
import type { Credential } from "../../../shared/api/credentials.ts";
import { endText } from "../../../shared/api/key-words.ts";
import { call, find, type TenantOptions, tenantCommand } from "../remote.ts";
import { print, printList, printRecord, tell } from "../terminal/output.ts";
import { guardedColumn, printShadow } from "./activity-shadow.ts";

/** The activity fields that `credential show` adds. The functions of 0.1.0 have none. */
export async function activityFields(
  { tenant, id }: Credential,
  options: TenantOptions,
): Promise<object> {
  const path = `/v1/tenants/${tenant}/credentials/${id}/activity`;
  const activity = await find(options, path, credentialActivitySchema).catch(() => {
    tell("The credential's activity is unavailable.");
    return undefined;
  });
  if (options.json || !activity?.lastRefusal) return activity ?? {};
  const { at, reason, protocol, address, gateway, serialNumber, detail } = activity.lastRefusal;
  const words = [
    at,
    reason,
    detail && `(${detail})`,
    serialNumber && `with serial number ${serialNumber}`,
    `over ${protocol}`,
    address && `from ${address}`,
    gateway && `at ${gateway}`,
  ];
  return { ...activity, lastRefusal: words.filter(Boolean).join(" ") };
}

function totals(steps: TenantActivity["counts"]): string {
  const { allow, deny, unavailable, throttled } = totalsOf(steps);
  const words = `${allow} allowed, ${deny} denied, ${unavailable} unavailable`;
  return throttled > 0 ? `${words}, ${throttled} throttled` : words;
}

const UPLINK_COLUMNS: Record<string, (gateway: Gateway) => string | undefined> = {
  FEED: ({ uplink }) => uplink && feedText(uplink),
  BEHIND: ({ uplink }) => uplink?.behind && behindText(uplink.behind),
  CLOCK: ({ uplink }) =>
    uplink?.clockErrorMs === undefined ? undefined : clockText(uplink.clockErrorMs),
  "A DAY": ({ uplink }) =>
    uplink?.bytesPerDay === undefined ? undefined : bytesText(uplink.bytesPerDay),
};

async function showActivity(options: TenantOptions): Promise<void> {
  const path = `/v1/tenants/${options.tenant}`;
  const [activity, { items: gateways }] = await Promise.all([
    call(options, { method: "GET", path: `${path}/activity`, answer: tenantActivitySchema }),
    call(options, { method: "GET", path: `${path}/gateways`, answer: gatewaysSchema }),
  ]);
  if (options.json) return printRecord({ ...activity, gateways }, options);
  if (!activity.enabled)
    return print(
      "Activity is off. Remove TOLLGATE_ACTIVITY from the functions' settings to keep it.",
    );

  const { counts, stepSeconds, refusals } = activity;
  printRecord(
    { "Last hour": totals(counts.slice(-3600 / stepSeconds)), "Last 24 hours": totals(counts) },
    {},
  );
  print(refusals.length > 0 ? "" : "\nNo recent refusals.");
  if (refusals.length > 0) {
    printList(
      refusals,
      {
        REFUSED: (it) => it.at,
        TIMES: (it) => it.count,
        REASON: (it) => it.reason,
        NAME: (it) => it.username ?? it.credentialId,
        PROTOCOL: (it) => it.protocol,
        ADDRESS: (it) => it.address,
        GATEWAY: (it) => it.gateway,
        ...(refusals.some((it) => it.resource) && { TOPIC: (it) => it.resource }),
        ...(refusals.some((it) => it.serialNumber) && {
          SERIAL: (it) => it.serialNumber,
          ISSUER: (it) => it.issuer,
        }),
        ...(refusals.some((it) => it.detail) && { DETAIL: (it) => it.detail }),
      },
      {},
    );
  }
  printShadow(activity, gateways);
  if (gateways.length === 0) return;
  print("");
  printList(
    gateways,
    {
      GATEWAY: (it) => it.name,
      ...guardedColumn(gateways),
      "LAST HEARD": heardText,
      VERSION: (it) => it.version,
      LEASES: (it) => it.leases,
      ...(gateways.some((it) => it.keyEndsAt) && {
        "KEY ENDS": ({ keyEndsAt: end }) => endText({ notAfter: end, plannedEnd: end }, Date.now()),
      }),
      ...(gateways.some((it) => it.uplink) && UPLINK_COLUMNS),
      ...(gateways.some((it) => it.uplink?.preload) && {
        PRELOAD: ({ uplink }) => uplink?.preload && preloadText(uplink.preload),
      }),
    },
    {},
  );
}

export function addActivityCommand(program: Command): void {
  tenantCommand(program, "activity", "show a tenant's counts, recent refusals and gateways").action(
    showActivity,
  );
}
