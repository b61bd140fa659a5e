import { type Command, Option } from "commander";
import { CREDENTIAL_STATES, type CredentialFilter } from "../../../shared/api/credential-filter.ts";
import { nameOf } from "../../../shared/api/credential-name.ts";
import {
  type Credential,
  credentialCountSchema,
  credentialSchema,
} from "../../../shared/api/credentials.ts";
import { CREDENTIAL_TYPES, KINDS } from "../../../shared/kinds/registry/descriptions.ts";
import { warnOfMisspelt } from "../misspelt-groups.ts";
import { once } from "../options/device-file.ts";
import { labelArgument } from "../options/options.ts";
import { type TimeOptions, timeOf, withTimeFlags } from "../options/time.ts";
import { call, listAll, reportUnreadable, type TenantOptions, tenantCommand } from "../remote.ts";
import { print, printList } from "../terminal/output.ts";

type ListOptions = TenantOptions &
  TimeOptions &
  Omit<CredentialFilter<string>, "oldPassword"> & { count?: boolean; oldPassword?: boolean };

function filterOf(options: ListOptions): Record<keyof CredentialFilter, string | undefined> {
  const { prefix, status, kind, group, authority } = options;
  const endsBefore = timeOf("--ends-before", options.endsBefore, options);
  const endsAfter = timeOf("--ends-after", options.endsAfter, options);
  const oldPassword = options.oldPassword ? "true" : undefined;
  return { prefix, status, kind, group, authority, oldPassword, endsBefore, endsAfter };
}

/** What tells a credential from the others of its kind, such as "7 from CN=Root". */
function identityText(credential: Credential): string {
  const parts = KINDS[credential.type].identifiedBy.map((field) => credential[field]);
  return parts.reverse().join(" from ");
}

const COLUMNS: Record<string, (it: Credential) => unknown> = {
  ID: (it) => it.id,
  TYPE: (it) => it.type,
  STATUS: (it) => it.status,
  NAME: (it) =>
    it.username ??
    (it.serialNumber && it.attributes.cn
      ? `${nameOf(it)} (${identityText(it)})`
      : identityText(it)),
  CLIENT: (it) => it.clientId,
  "NOT AFTER": (it) => it.notAfter,
};

async function list(options: ListOptions): Promise<void> {
  const path = `/v1/tenants/${options.tenant}/credentials`;
  const columns = options.oldPassword
    ? { ...COLUMNS, "OLD PASSWORD UNTIL": (it: Credential) => it.graceUntil }
    : COLUMNS;
  printList(await listAll(options, path, credentialSchema, filterOf(options)), columns, options);
}

async function printCount(options: ListOptions): Promise<void> {
  const [path, filter] = [`/v1/tenants/${options.tenant}/credential-count`, filterOf(options)];
  let count = 0;
  let after: string | undefined;
  do {
    const query = { ...filter, after };
    const part = await call(options, { method: "GET", path, query, answer: credentialCountSchema });
    reportUnreadable("the count", part.unreadable);
    count += part.count;
    after = part.next;
  } while (after !== undefined);
  print(options.json ? JSON.stringify({ count }) : String(count));
}

export function addListCommand(group: Command): void {
  withTimeFlags(tenantCommand(group, "list", "list or count a tenant's credentials"))
    .option("--prefix <text>", "only those whose names start with this, in name order")
    .addOption(
      new Option("--status <status>", "only those of this status").choices(CREDENTIAL_STATES),
    )
    .addOption(new Option("--kind <kind>", "only those of this kind").choices(CREDENTIAL_TYPES))
    .option("--group <name>", "only a group's members", once)
    .option("--authority <name>", "only an authority's devices", labelArgument)
    .option("--old-password", "only those in a grace that have not used their new password")
    .option("--ends-before <time>", "only those that end before this", once)
    .option("--ends-after <time>", "only those that end at this time or later", once)
    .option("--count", "print only how many there are")
    .action(async (options: ListOptions) => {
      await (options.count ? printCount(options) : list(options));
      if (options.group) await warnOfMisspelt([options.group], options);
    });
}
