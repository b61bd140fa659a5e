import { type Command, Option } from "commander";
import * as z from "zod";
import { issuerSchema, type KeyTrial, keyTrialSchema } from "../../../shared/api/issuers.ts";
import { describeError } from "../../../shared/log.ts";
import { holdsSecret } from "../../../shared/wire/jwk.ts";
import { decodeJson, encodeUtf8 } from "../../../shared/wire/utf8.ts";
import { readTextFile } from "../../import/text.ts";
import { editable, editRecord, orEmptied } from "../conditional.ts";
import { collect, labelArgument } from "../options/options.ts";
import { call, listAll, remove, type TenantOptions, tenantCommand } from "../remote.ts";
import { EXIT } from "../terminal/exit.ts";
import { printable, printList, printRecord, tell } from "../terminal/output.ts";

interface SetOptions extends TenantOptions {
  issuer: string;
  audience: string[];
  audienceClaim?: string;
  jwks?: string;
  jwksUri?: string;
  scope?: string[];
  usernameClaim?: string;
  defaultUsername?: string;
  basePath?: string[];
  restrictedPath?: string[];
}

function jwksText(path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // The system's message has the path, and someone may have put a key in its place.
    throw code ? new Error(`cannot read the file that --jwks names (${code})`) : error;
  }
}

function readJwks(path: string): object {
  const schema = z.object({ keys: z.array(z.looseObject({})) });
  const jwks = schema.safeParse(decodeJson(encodeUtf8(jwksText(path)))).data;
  if (!jwks) throw new Error('--jwks must name a JSON file of the form {"keys": [...]}');
  if (jwks.keys.some(holdsSecret))
    throw new Error("--jwks holds a private key, so it was not sent");
  return jwks;
}

function pathOf({ tenant }: TenantOptions, name?: string): string {
  return `/v1/tenants/${tenant}/issuers${name ? `/${name}` : ""}`;
}

function tryKeys(options: TenantOptions, name: string): Promise<KeyTrial> {
  const path = `${pathOf(options, name)}/key-trials`;
  return call(options, { method: "POST", path, answer: keyTrialSchema });
}

/** An issuer may be trusted before it is up, so keys that cannot be fetched do not undo the save. */
async function warnOfKeys(options: TenantOptions, name: string): Promise<void> {
  const warning = await tryKeys(options, name).then(
    ({ fault }) => fault && `its keys cannot be fetched, so its tokens will not get in: ${fault}`,
    (error: unknown) => `its keys could not be tried: ${describeError(error)}`,
  );
  if (warning) tell(`tollgate: warning: the issuer is saved, but ${printable(warning)}`);
}

export function addIssuerCommands(program: Command): void {
  const group = program.command("issuer").description("manage trusted token issuers");
  const named = (verb: string, description: string): Command =>
    tenantCommand(group, verb, description).argument("<name>", "your name for it", labelArgument);

  named("set", "trust an issuer, or replace all of its settings")
    .alias("add")
    .requiredOption("--issuer <url>", "the tokens' iss, exactly")
    .requiredOption("--audience <aud>", "an accepted audience (repeatable)", collect)
    .option("--audience-claim <claim>", "look for the audience in this claim, not in aud")
    .option("--jwks <file>", "pin these public keys, and discover none")
    .addOption(
      new Option("--jwks-uri <url>", "fetch the keys from this https URL").conflicts("jwks"),
    )
    .option("--scope <scope>", "a scope that every token needs (repeatable)", collect)
    .option("--username-claim <claim>", "take the user name from this claim, not from sub")
    .option("--default-username <name>", "the user name when no named claim gives one")
    .option("--base-path <path>", "a folder that scopes are relative to (repeatable)", collect)
    .option(
      "--restricted-path <path>",
      "let scopes reach only this full path (repeatable)",
      collect,
    )
    .action(async (name: string, options: SetOptions) => {
      const body = {
        issuer: options.issuer,
        audiences: options.audience,
        audienceClaim: options.audienceClaim,
        jwks: options.jwks === undefined ? undefined : readJwks(options.jwks),
        jwksUri: options.jwksUri,
        requiredScopes: options.scope,
        usernameClaim: options.usernameClaim,
        defaultUsername: options.defaultUsername,
        basePaths: options.basePath,
        restrictedPaths: options.restrictedPath,
      };
      const path = pathOf(options, name);
      const saved = await editRecord(
        editable(options, `the issuer "${name}"`, path, issuerSchema),
        {
          apply: (_, condition) =>
            call(options, { method: "PUT", path, body, condition, answer: issuerSchema }),
          replaces: orEmptied(body),
          mends: true,
        },
      );
      printRecord(saved, options);
      if (!body.jwks) await warnOfKeys(options, name);
    });

  named("check", "try to fetch an issuer's keys now").action(
    async (name: string, options: TenantOptions) => {
      const trial = await tryKeys(options, name);
      printRecord(trial, options);
      if (trial.fault) process.exitCode = EXIT.unavailable;
    },
  );

  tenantCommand(group, "list", "list a tenant's issuers").action(async (options: TenantOptions) =>
    printList(
      await listAll(options, pathOf(options), issuerSchema),
      {
        NAME: (it) => it.name,
        ISSUER: (it) => it.issuer,
        AUDIENCES: (it) => it.audiences,
        KEYS: (it) => (it.jwks ? "pinned" : (it.jwksUri ?? "discovered")),
      },
      options,
    ),
  );

  named("show", "show an issuer").action(async (name: string, options: TenantOptions) => {
    const path = pathOf(options, name);
    printRecord(await call(options, { method: "GET", path, answer: issuerSchema }), options);
  });

  named("remove", "stop trusting an issuer").action(
    async (name: string, options: TenantOptions) => {
      await remove(options, pathOf(options, name));
      printRecord({ removed: name }, options);
    },
  );
}
