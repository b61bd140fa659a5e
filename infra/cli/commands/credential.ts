import { type Command, Option } from "commander";
import {
  type Credential,
  credentialSchema,
  patchedCredentialSchema,
} from "../../../shared/api/credentials.ts";
import type { Condition } from "../../../shared/api/etags.ts";
import { isLabel, pageOf } from "../../../shared/api/fields.ts";
import { describeError } from "../../../shared/log.ts";
import { iso } from "../../../shared/time.ts";
import type { RotationFlags } from "../bulk/rotation.ts";
import type { BulkFlags } from "../bulk/status-changes.ts";
import { type Edit, editable, editRecord } from "../conditional.ts";
import { type CertificateOptions, certificateToAdd } from "../options/certificate-file.ts";
import { once, withDeviceFile } from "../options/device-file.ts";
import { collect, durationArgument, labelArgument } from "../options/options.ts";
import type { KeyOptions } from "../options/public-key-file.ts";
import { type TimeOptions, timeOf, withTimeFlags } from "../options/time.ts";
import { call, find, remove, type TenantOptions, tenantCommand } from "../remote.ts";
import { print, printable, printRecord, tell } from "../terminal/output.ts";
import { readSecret } from "../terminal/secret-input.ts";
import { activityFields } from "./activity.ts";
import { addListCommand } from "./credential-list.ts";
import { unreadableCredential } from "./damage.ts";

interface FieldOptions extends TenantOptions, TimeOptions, KeyOptions {
  passwordStdin?: boolean;
  generatePassword?: boolean;
  clientId?: string;
  group?: string[];
  attribute?: string[];
  notBefore?: string;
  notAfter?: string;
  quiet?: boolean;
}

type ShowOptions = TenantOptions & { quiet?: boolean };
type UpdateOptions = FieldOptions & Partial<Record<"clear" | "addGroup" | "removeGroup", string[]>>;
type AddOptions = FieldOptions &
  CertificateOptions & { curve?: string; authority?: string; end: boolean };

/** The flags that give a credential a CURVE key, a serial number or a password. */
const OTHER_KINDS = ["curve", "cert", "issuer", "serial", "passwordStdin"];

function collectionPath({ tenant }: TenantOptions): string {
  return `/v1/tenants/${tenant}/credentials`;
}

function withFields(command: Command): Command {
  return withTimeFlags(command)
    .option("--password-stdin", "read a chosen password from standard input or a prompt")
    .addOption(
      new Option("--public-key <file>", "a key that signs the device's tokens (repeatable)")
        .conflicts([...OTHER_KINDS, "addPublicKey", "removePublicKey"])
        .argParser(collect),
    )
    .option("--audience <aud>", "what those tokens have in aud", once)
    .option("--client-id <id>", "the client that the credential belongs to")
    .option("--group <name>", "a group (repeatable)", collect)
    .option("--attribute <name=value>", "an attribute (repeatable)", collect)
    .option("--not-before <time>", "the start of its validity, such as 2040-05-06 17:30")
    .option("--not-after <time>", "the end of its validity; a date alone means 00:00")
    .option("-q, --quiet", "print only the generated password, or else the id");
}

function attributesOf(pairs: string[]): Record<string, string | string[]> {
  const attributes = new Map<string, string | string[]>();
  for (const pair of pairs) {
    const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!name) throw new Error("write --attribute as name=value");
    const earlier = attributes.get(name);
    attributes.set(name, earlier === undefined ? value : [earlier, value].flat());
  }
  return Object.fromEntries(attributes);
}

async function fieldsOf(options: FieldOptions): Promise<object> {
  const { passwordStdin, clientId, group, attribute } = options;
  const notBefore = timeOf("--not-before", options.notBefore, options);
  const notAfter = timeOf("--not-after", options.notAfter, options);
  const attributes = attribute && attributesOf(attribute);
  const password = passwordStdin ? await readSecret("password") : undefined;
  return { password, clientId, groups: group, attributes, notBefore, notAfter };
}

async function subjectOf(username: string | undefined, options: AddOptions): Promise<object> {
  const { publicKey, audience, authority } = options;
  if (publicKey || audience !== undefined) {
    if (username === undefined || !publicKey || audience === undefined)
      throw new Error("a device that signs its tokens needs a name, --public-key and --audience");
    const { keysIn } = await import("../options/public-key-file.ts");
    return { type: "key", username, publicKeys: await keysIn(publicKey, "--public-key"), audience };
  }
  if (authority !== undefined) {
    if (username === undefined)
      throw new Error("give the name that the device's certificates have");
    return { type: "enrolled", username, authority };
  }
  if (options.curve !== undefined) return { type: "curve", publicKey: options.curve, username };
  if ([options.cert, options.issuer, options.serial].some((given) => given !== undefined)) {
    if (username !== undefined) throw new Error("a certificate has no user name; use --client-id");
    return { type: "certificate", ...(await certificateToAdd(options)) };
  }
  if (username === undefined) throw new Error("give a user name, --curve or --cert");
  return { type: "password", username };
}

function endOf({ end, cert, notAfter }: AddOptions): { notAfter?: null } {
  if (end) return {};
  if (cert === undefined || notAfter !== undefined)
    throw new Error("--no-end goes with --cert, and without --not-after");
  return { notAfter: null };
}

/** A certificate that has ended gives its credential no end, which its operator may not expect. */
async function warnIfEnded(body: object): Promise<void> {
  if (!("pem" in body)) return;
  const { X509Certificate } = await import("node:crypto");
  const end = Date.parse(new X509Certificate(String(body.pem)).validTo);
  if (!(end <= Date.now())) return;
  tell(
    `Warning: This certificate ended at ${iso(end)}, so the credential has no end. Revoke it unless you mean it to go on working.`,
  );
}

/** What is printed of a credential. For people, each key and certificate gets a short line. */
function shown(credential: Credential, { json }: ShowOptions): object {
  if (json) return credential;
  const { kind, publicKeys: _, keyDetails = [], certificates = [], ...rest } = credential;
  const until = (end: string | undefined): string => (end ? `, until ${end}` : "");
  return {
    ...rest,
    type: kind ?? rest.type,
    ...Object.fromEntries([
      ...keyDetails.map((it, at) => [
        `key ${at + 1}`,
        `${it.algorithm} ${it.fingerprint}${until(it.notAfter)}`,
      ]),
      ...certificates.map((it, at) => [
        `certificate ${at + 1}`,
        `${it.serialNumber} from ${it.issuer}${until(it.notAfter)}`,
      ]),
    ]),
  };
}

function show(credential: Credential, options: ShowOptions): void {
  if (options.quiet) print(printable(credential.password ?? credential.id));
  else printRecord(shown(credential, options), options);
  if (credential.password && !options.quiet && !options.json)
    tell("The password is shown only this once.");
}

/** An id wins over a user name, so that nobody can divert a revocation by their choice of name. */
async function resolve(who: string, options: TenantOptions): Promise<Credential> {
  const path = collectionPath(options);
  const byId = isLabel(who) ? await find(options, `${path}/${who}`, credentialSchema) : undefined;
  if (byId) return byId;
  const answer = pageOf(credentialSchema);
  const { items } = await call(options, { method: "GET", path, query: { username: who }, answer });
  if (!items[0])
    throw new Error(
      `tenant "${options.tenant}" has no credential with that id, and no user of that name`,
    );
  return items[0];
}

async function patch(
  { id }: Credential,
  options: ShowOptions,
  body: object,
  condition?: Condition,
): Promise<void> {
  const path = `${collectionPath(options)}/${id}`;
  const request = { method: "PATCH", path, body, condition, answer: patchedCredentialSchema };
  const saved = await call(options, request);
  show(saved, options);
  if (saved.graceCutShort)
    tell(`The old password that would have worked until ${saved.graceCutShort} has ended now.`);
}

/** Sends the patch that `patchOf` makes of the credential, which must still be as that saw it. */
function patchAsRead(
  { id }: Credential,
  options: ShowOptions,
  patchOf: (current: Credential) => Promise<object>,
  limits: Omit<Edit<Credential, void>, "apply">,
): Promise<void> {
  const path = `${collectionPath(options)}/${id}`;
  const record = editable(options, `the credential ${id}`, path, credentialSchema);
  return editRecord(
    { ...record, view: (it) => shown(it, { ...options, json: false }) },
    {
      ...limits,
      async apply(current, condition) {
        if (!current) throw new Error("There is no such credential.");
        await patch(current, options, await patchOf(current), condition);
      },
    },
  );
}

async function update(who: string, options: UpdateOptions): Promise<void> {
  const [fields, credential] = [await fieldsOf(options), await resolve(who, options)];
  const { keysAfter } = await import("../options/public-key-file.ts");
  const replaces = {
    ...fields,
    ...Object.fromEntries((options.clear ?? []).map((field) => [field, null])),
    audience: options.audience,
  };
  const patchOf = async (current: Credential): Promise<object> => ({
    ...replaces,
    publicKeys: await keysAfter(current, options),
    generatePassword: options.generatePassword,
    addGroups: options.addGroup,
    removeGroups: options.removeGroup,
  });
  // Only these flags send back what was read. The functions apply the others to what they hold.
  if (options.addPublicKey || options.removePublicKey)
    return patchAsRead(credential, options, patchOf, { replaces });
  await patch(credential, options, await patchOf(credential));
}

/** What takes the place of a rotation, for the kinds that have no password. */
const ROTATIONS: Partial<Record<Credential["type"], string>> = {
  key: 'use "credential update" with --add-public-key, and later with --remove-public-key',
  enrolled: "have its CA issue it a new certificate, which works at once",
};

function withBulkFlags(command: Command): Command {
  return withDeviceFile(command)
    .option("--group <name>", "all the members of a group", once)
    .option("--dry-run", "report what would happen, and change nothing");
}

function requireOneChoice(who: string | undefined, { file, group }: BulkFlags): void {
  if ([who, file, group].filter((it) => it !== undefined).length !== 1)
    throw new Error("give one of these: an id or user name, --file, or --group");
}

async function rotate(
  who: string | undefined,
  options: RotationFlags & Pick<FieldOptions, "passwordStdin" | "quiet">,
): Promise<void> {
  requireOneChoice(who, options);
  if (options.keepOld && options.grace === 0)
    throw new Error("--grace 0 ends every old password, so it cannot go with --keep-old");
  const { keepsOld, rotateMany } = await import("../bulk/rotation.ts");
  if (who === undefined) {
    if (options.passwordStdin) throw new Error("--password-stdin is for one credential");
    return rotateMany(options);
  }
  if (options.out !== undefined || options.dryRun)
    throw new Error("--out and --dry-run go with --file or --group");
  const credential = await resolve(who, options);
  if (credential.type !== "password") {
    const remedy =
      ROTATIONS[credential.type] ?? "add the new credential, and give this one --not-after";
    throw new Error(`this credential has no password to rotate; ${remedy}`);
  }
  const patchOf = async (current: Credential): Promise<object> => ({
    keepOldPassword: (await keepsOld(current, options)) || undefined,
    graceSeconds: options.grace,
    ...(options.passwordStdin
      ? { password: await readSecret("password") }
      : { generatePassword: true }),
  });
  // Another's change may be a new password, which does not show and which this one would end.
  await patchAsRead(credential, options, patchOf, { fits: () => false });
}

async function changeByCertificate(
  cert: string,
  status: Credential["status"],
  options: BulkFlags,
): Promise<void> {
  const { holdersOf } = await import("../authority/holder.ts");
  const adds = status !== "active" && !options.dryRun;
  const ids = await holdersOf(cert, options, { adds });
  await (await import("../bulk/status-changes.ts")).changeMany(ids, { ...options, status });
}

export function addCredentialCommands(program: Command): void {
  const group = program.command("credential").description("add, inspect and revoke credentials");

  withFields(
    tenantCommand(
      group,
      "add [username]",
      "add a credential; by default, with a generated password",
    ),
  )
    .addOption(
      new Option("--curve <key>", "a CURVE public key, in Z85").conflicts([
        "cert",
        "issuer",
        "serial",
      ]),
    )
    .addOption(
      new Option("--authority <name>", "a device of this authority, ahead of its first login")
        .conflicts([...OTHER_KINDS, "publicKey", "audience"])
        .argParser(labelArgument),
    )
    .option("--cert <file>", "a certificate or PKCS #7 bundle, in PEM or DER")
    .option("--issuer <name>", "a certificate's issuer")
    .option("--serial <number>", "its serial number: base 10, 0x1A2B or 1A:2B")
    .option("--no-end", "with --cert: do not end when the certificate does")
    .action(async (username: string | undefined, options: AddOptions) => {
      const body = {
        ...(await subjectOf(username, options)),
        ...(await fieldsOf(options)),
        ...endOf(options),
      };
      const path = collectionPath(options);
      const added = await call(options, { method: "POST", path, body, answer: credentialSchema });
      show(added, options);
      if (options.end && added.notAfter === undefined) await warnIfEnded(body);
    });

  addListCommand(group);

  tenantCommand(group, "show <id|username>", "show a credential").action(
    async (who: string, options: TenantOptions) => {
      const credential = await resolve(who, options);
      const activity = await activityFields(credential, options);
      printRecord({ ...shown(credential, options), ...activity }, options);
    },
  );

  const clearable = ["clientId", "groups", "attributes", "notBefore", "notAfter"];
  withFields(
    tenantCommand(group, "update <id|username>", "change a password, keys or other fields"),
  )
    .option("--generate-password", "replace the password with a generated one")
    .option("--add-group <name>", "join a group, and keep the others (repeatable)", collect)
    .option("--remove-group <name>", "leave a group (repeatable)", collect)
    .addOption(new Option("--clear <fields...>", "empty these fields").choices(clearable))
    .option("--add-public-key <file>", "add a key, and keep the others (repeatable)", collect)
    .option("--remove-public-key <fingerprint>", "withdraw a key (repeatable)", collect)
    .action(update);

  withBulkFlags(
    tenantCommand(
      group,
      "rotate [id|username]",
      "replace a password, and keep the old one for a while",
    ),
  )
    .requiredOption("--grace <time>", "how long the old one works, such as 7d", durationArgument)
    .option("--keep-old", "during an earlier grace, keep its password and replace the newer one")
    .option("--password-stdin", "read a chosen password, in place of a generated one")
    .option("-q, --quiet", "print only the generated password, or else the id")
    .option("--out <file>", "with --file or --group, a new file for the passwords", once)
    .option("--yes", "rotate without asking")
    .action(rotate);

  for (const [verb, status, description] of [
    ["suspend", "suspended", "refuse a credential until it is resumed"],
    ["resume", "active", "accept a suspended credential again"],
    ["revoke", "revoked", "refuse a credential for good"],
  ] as const) {
    const command = withBulkFlags(tenantCommand(group, `${verb} [id|username]`, description));
    if (status === "revoked") command.option("--yes", "revoke a file or a group without asking");
    command.addOption(
      new Option("--cert <file>", "the device that has this certificate")
        .conflicts(["file", "group"])
        .argParser(once),
    );
    command.action(async (who: string | undefined, options: BulkFlags & { cert?: string }) => {
      if (options.cert !== undefined) {
        if (who !== undefined) throw new Error("give an id or user name, or --cert, but not both");
        return changeByCertificate(options.cert, status, { ...options, yes: true });
      }
      requireOneChoice(who, options);
      const one = who === undefined ? undefined : await resolve(who, options);
      if (one && !options.dryRun) return patch(one, options, { status });
      await (await import("../bulk/status-changes.ts")).changeMany(one && [one.id], {
        ...options,
        status,
      });
    });
  }

  tenantCommand(group, "remove <id|username>", "delete a credential, and free its name").action(
    async (who: string, options: TenantOptions) => {
      const { id } = await resolve(who, options).catch(async (error: unknown) => {
        const isUnreadable = /tollgate damage list/.test(describeError(error));
        const id = isUnreadable && (await unreadableCredential(who, options));
        if (!id) throw error;
        return { id };
      });
      await remove(options, `${collectionPath(options)}/${id}`);
      printRecord({ removed: id }, options);
    },
  );
}
