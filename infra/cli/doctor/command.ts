import { X509Certificate } from "node:crypto";
import type { Command } from "commander";
import * as z from "zod";
import { receivedPageSchema, tellsFeedsApart } from "../../../shared/api/events.ts";
import { selfSchema } from "../../../shared/api/keys.ts";
import { mayUse } from "../../../shared/roles.ts";
import { OUTDATED_EFFECTS } from "../../bridge/feed/outdated.ts";
import { ApiError } from "../../client/api.ts";
import { connectNats } from "../../nats/node.ts";
import {
  type BridgeOptions,
  natsSettings,
  secureContext,
  withBridgeOptions,
} from "../options/bridge.ts";
import { readNamedPem } from "../options/options.ts";
import { call, type RemoteOptions, remoteCommand } from "../remote.ts";
import { EXIT } from "../terminal/exit.ts";
import { print, printable, printRecord } from "../terminal/output.ts";
import { checkAuthorities } from "./authorities.ts";
import { blameClock, checkClock } from "./clock.ts";
import { checkRecords } from "./damage.ts";
import { type Finding, failed, ok, skipped } from "./findings.ts";
import { checkKey } from "./key.ts";
import { checkLeases } from "./leases.ts";
import { checkShadow } from "./shadow.ts";
import { checkProxy, checkPush, checkRunningBridge } from "./uplink.ts";

type Options = RemoteOptions & BridgeOptions;

const DAY_MS = 24 * 60 * 60 * 1000;
const RENEW_DAYS = 14;

/** Finds whether the functions can do all that this bridge asks of the feed, and whether they push it. */
async function checkFeed(options: Options, version: string): Promise<Finding[]> {
  try {
    const query = { limit: 1 };
    const page = await call(options, {
      method: "GET",
      path: "/v1/events",
      query,
      answer: receivedPageSchema,
    });
    if (tellsFeedsApart(page)) return [await checkPush(options, page.push)];
  } catch (error) {
    return [failed("feed", error, [/./, "The feed cannot be read. The functions' log says why."])];
  }
  return [
    {
      check: "feed",
      state: "warning",
      detail: `functions_outdated: they are version ${version}, so ${OUTDATED_EFFECTS.revocations}`,
      mend: "Upgrade the functions. A running bridge needs no restart.",
    },
  ];
}

/** Finds nothing unless the functions know that their store takes no writes. */
function checkWrites(fault: string | undefined): Finding[] {
  if (fault === undefined) return [];
  return [
    failed(
      "writes",
      `revocations and other changes cannot be saved, since ${fault}`,
      [/full/, "Free some space on the disk of the functions' data folder."],
      [/./, "Mend the functions' disk or table. Their log has the error, under writes_failing."],
    ),
  ];
}

async function checkFunctions(options: Options): Promise<Finding[]> {
  const unasked = (why: string): Finding[] => [skipped("key", why), skipped("clock", why)];
  try {
    await call(options, {
      method: "GET",
      path: "/healthz",
      answer: z.object({ status: z.literal("ok") }),
    });
  } catch (error) {
    const { url = "" } = options;
    const blamed = URL.canParse(url) && (await blameClock(error, new URL(url)));
    if (blamed) return [blamed[0], skipped("key", "the functions did not answer"), blamed[1]];
    const finding = failed(
      "url",
      error,
      [
        /TOLLGATE_KEY/,
        'Set TOLLGATE_KEY or TOLLGATE_KEY_FILE. "tollgate gateway add" makes a key.',
      ],
      [/TOLLGATE_ADMIN_KEY/, "Give the deployment its admin key."],
      [
        /certificate|self.signed/i,
        "Mend the server's certificate, or name your CA in NODE_EXTRA_CA_CERTS.",
      ],
      [
        /_PROXY|connect through|the proxy/i,
        "Mend the proxy's variable, or add the host to NO_PROXY.",
      ],
      [/Starting/, "A listener is not ready. The server's log says which; it is most often NATS."],
      [/not one of Tollgate's/, "Something else answers there. Give the deployment's base URL."],
      [/./, "Check TOLLGATE_URL, that the functions run, and that this machine may reach them."],
    );
    return [finding, ...unasked("the functions did not answer")];
  }

  const url = ok("url", "the functions answer");
  const before = Date.now();
  let self: z.output<typeof selfSchema>;
  try {
    self = await call(options, { method: "GET", path: "/v1/whoami", answer: selfSchema });
  } catch (error) {
    const mend =
      error instanceof ApiError
        ? 'Make a key with "tollgate gateway add", and set TOLLGATE_KEY.'
        : "The store is failing. The functions' log says why.";
    return [url, failed("key", error, [/./, mend]), skipped("clock", "the key did not work")];
  }

  const key = checkKey(self, options.tenant);
  const clock = checkClock(Date.parse(self.time), before);
  return [
    url,
    key,
    clock,
    ...checkWrites(self.writeFault),
    // The functions refuse such a key its socket, which would look like a firewall's doing.
    ...(mayUse(self, "verify") ? await checkFeed(options, self.version) : []),
    ...(mayUse(self, "read") && key.state !== "failed"
      ? await checkAuthorities(options, Date.parse(self.time))
      : []),
  ];
}

async function checkNats(command: Command, { nats }: Options): Promise<Finding> {
  if (nats === undefined) return skipped("nats", "no --nats was given");
  try {
    const settings = natsSettings(command, nats);
    for (const server of settings.servers) {
      const link = await connectNats(server, settings).catch((cause: unknown) => {
        throw new Error(server.url, { cause });
      });
      await link.flush().finally(link.close);
    }
    return ok("nats", "each server accepts this login");
  } catch (error) {
    return failed(
      "nats",
      error,
      [
        /authoriz|authentic/i,
        "Set TOLLGATE_NATS_USER and _PASSWORD, TOLLGATE_NATS_TOKEN, --nats-creds or --nats-nkey.",
      ],
      [
        /certificate|self.signed/i,
        "Give --nats-ca, and --nats-cert and --nats-key if the server asks for them.",
      ],
      [/./, "Check the URL's scheme, host and port, and that NATS runs."],
    );
  }
}

async function checkTls(options: Options, isClockWrong: boolean): Promise<Finding> {
  if (options.tlsCert === undefined && options.tlsKey === undefined)
    return skipped("tls", "no --tls-cert was given");
  try {
    await secureContext(options);
    const { validFrom, validTo } = new X509Certificate(
      readNamedPem(options.tlsCert ?? "", "--tls-cert"),
    );
    const serves =
      Date.parse(validFrom) <= Date.now() && Date.parse(validTo) > Date.now() + RENEW_DAYS * DAY_MS;
    const detail = `the certificate is valid from ${validFrom} to ${validTo}`;
    return serves
      ? ok("tls", detail)
      : failed("tls", detail, [
          /./,
          `${isClockWrong ? "Set this machine's clock, and look again. If it still fails, renew" : "Renew"} it, and restart the bridge.`,
        ]);
  } catch (error) {
    return failed("tls", error, [
      /./,
      "Name a PEM certificate chain and its own unencrypted key, both readable by this user.",
    ]);
  }
}

export function addDoctorCommand(program: Command): void {
  const doctor = remoteCommand(
    program,
    "doctor",
    "check a bridge's settings, and say how to mend them",
  );
  withBridgeOptions(doctor).action(async (options: Options, command: Command) => {
    const functions = await checkFunctions(options);
    const canAsk = functions.some(
      ({ check, state }) => check === "key" && (state === "ok" || state === "warning"),
    );
    const isClockWrong = functions.some(
      ({ check, state }) => check === "clock" && state === "failed",
    );
    const findings = [
      ...checkProxy(options),
      ...functions,
      ...(canAsk ? await checkRecords(options) : []),
      await checkNats(command, options),
      await checkTls(options, isClockWrong),
      ...(await checkLeases(options, { canAsk })),
      await checkRunningBridge(options),
      ...(await checkShadow(options, canAsk)),
    ];
    if (options.json) printRecord(findings, options);
    for (const { check, state, detail, mend } of options.json ? [] : findings) {
      print(
        `${state.padEnd(8)}${check.padEnd(8)}${printable(detail)}${mend ? `\n${" ".repeat(16)}${mend}` : ""}`,
      );
    }
    if (findings.some(({ state }) => state === "failed")) process.exitCode = EXIT.unavailable;
  });
}
