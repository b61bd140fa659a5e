// The flags that `credential add` and `credential update` share.

import { type Command, Option } from "commander";
import { warnOfMisspelt } from "../misspelt-groups.ts";
import { once } from "../options/device-file.ts";
import { collect } from "../options/options.ts";
import type { KeyOptions } from "../options/public-key-file.ts";
import { type TimeOptions, timeOf, withTimeFlags } from "../options/time.ts";
import type { TenantOptions } from "../remote.ts";
import { readSecret } from "../terminal/secret-input.ts";

export interface FieldOptions extends TenantOptions, TimeOptions, KeyOptions {
  passwordStdin?: boolean;
  generatePassword?: boolean;
  clientId?: string;
  group?: string[];
  attribute?: string[];
  notBefore?: string;
  notAfter?: string;
  quiet?: boolean;
}

/** The flags that give a credential a CURVE key, a serial number or a password. */
export const OTHER_KINDS = ["curve", "cert", "issuer", "serial", "passwordStdin"];

export function withFields(command: Command): Command {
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
    .option(
      "--not-after <time>",
      "the end of its validity, such as 14d from now; a date alone means 00:00",
    )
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

export async function fieldsOf(options: FieldOptions): Promise<object> {
  const { passwordStdin, clientId, group, attribute } = options;
  const notBefore = timeOf("--not-before", options.notBefore, options);
  const notAfter = timeOf("--not-after", options.notAfter, options);
  const attributes = attribute && attributesOf(attribute);
  await warnOfMisspelt(group, options);
  const password = passwordStdin ? await readSecret("password") : undefined;
  return { password, clientId, groups: group, attributes, notBefore, notAfter };
}
