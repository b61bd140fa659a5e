import { type Command, Option } from "commander";
import { type Credential, credentialSchema } from "../../../shared/api/credentials.ts";
import { isImportedGroup } from "../../../shared/api/group-name.ts";
import { iso } from "../../../shared/time.ts";
import { defaultGroupsOf } from "../default-groups.ts";
import { type CertificateOptions, certificateToAdd } from "../options/certificate-file.ts";
import { labelArgument } from "../options/options.ts";
import { call, tenantCommand } from "../remote.ts";
import { tell } from "../terminal/output.ts";
import { type FieldOptions, fieldsOf, OTHER_KINDS, withFields } from "./credential-fields.ts";
import { collectionPath, show } from "./credential-record.ts";

type AddOptions = FieldOptions &
  CertificateOptions & { curve?: string; authority?: string; end: boolean; defaultGroups: boolean };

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

/** Some devices do not get what an imported `pattern` line gives, and may then have no rights. */
async function warnIfNoPatterns(added: Credential, options: AddOptions): Promise<void> {
  const { groups, username, clientId, type } = added;
  const hasImported = (names: string[]): boolean => names.some((name) => isImportedGroup(name));
  if (type === "curve" || hasImported(groups)) return;
  // The credential is saved, so a failure here must not fail the command.
  if (!hasImported(await defaultGroupsOf(options).catch(() => []))) return;
  const why =
    (username ?? clientId) === undefined
      ? "it has no --client-id for %u to stand for"
      : "Mosquitto might give this name less";
  tell(
    `Warning: it does not get the rights of the imported pattern lines, since ${why}. Import the acl_file again to give it the rights that the file has for it.`,
  );
}

export function addAddCommand(group: Command): void {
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
    .option("--no-default-groups", "do not join the tenant's default groups")
    .action(async (username: string | undefined, options: AddOptions) => {
      const body = {
        ...(await subjectOf(username, options)),
        ...(await fieldsOf(options)),
        ...endOf(options),
        joinDefaults: options.defaultGroups ? undefined : "none",
      };
      const path = collectionPath(options);
      const added = await call(options, { method: "POST", path, body, answer: credentialSchema });
      show(added, options);
      if (options.defaultGroups) await warnIfNoPatterns(added, options);
      if (options.end && added.notAfter === undefined) await warnIfEnded(body);
    });
}
