import { on } from "node:events";
import { connect } from "node:net";
import { shadowText } from "../../../shared/activity/shadow-words.ts";
import { gatewaysSchema } from "../../../shared/api/activity.ts";
import { type Shadow, shadowSchema } from "../../../shared/api/shadow.ts";
import { decodeMessages, encodeMessage, PLUGIN_VERSION } from "../../../shared/wire/plugin.ts";
import { ANSWER_MS } from "../../bridge/feed/heartbeats.ts";
import type { BridgeOptions } from "../options/bridge.ts";
import { call, type RemoteOptions } from "../remote.ts";
import { type Finding, warning } from "./findings.ts";

type Options = RemoteOptions & BridgeOptions;

const CUT_OVER =
  'When "tollgate activity" shows no new difference, remove plugin_opt_mode, password_file and acl_file, and restart Mosquitto.';

const INCOMPLETE =
  "While that count grows, a difference can go unlisted, so do not cut over. The logs of the bridge and of Mosquitto say why.";

function unguarded(site: string, shadow: Shadow): Finding {
  const mend = shadow.missed > 0 ? `${INCOMPLETE} ${CUT_OVER}` : CUT_OVER;
  return warning("shadow", `${site} is ${shadowText(shadow)}`, mend);
}

/** Asks the bridge that serves this socket about its brokers. */
async function askBridge(path: string): Promise<Finding[]> {
  const signal = AbortSignal.timeout(ANSWER_MS);
  const socket = connect(path).on("error", () => {});
  socket.write(encodeMessage(1, ["hello", PLUGIN_VERSION, "doctor"]));
  socket.write(encodeMessage(2, ["shadow"]));
  try {
    let bytes = Buffer.alloc(0);
    for await (const [chunk] of on(socket, "data", { signal, close: ["close"] })) {
      bytes = Buffer.concat([bytes, chunk]);
      const reply = decodeMessages(bytes)?.messages.find(({ id }) => id === 2);
      if (reply?.type === "shadow")
        return [unguarded("this site", shadowSchema.parse(JSON.parse(`${reply.fields[0]}`)))];
      if (reply) break;
    }
    return [];
  } finally {
    socket.destroy();
  }
}

async function askFunctions(options: Options): Promise<Finding[]> {
  const path = `/v1/tenants/${options.tenant}/gateways`;
  const { items } = await call(options, { method: "GET", path, answer: gatewaysSchema });
  return items.flatMap(({ name, shadow }) => (shadow ? unguarded(name, shadow) : []));
}

/**
 * Finds nothing unless a broker is in shadow mode. On a gateway its bridge is asked, and elsewhere
 * the functions, if the key may read activity.
 */
export async function checkShadow(options: Options, canAsk: boolean): Promise<Finding[]> {
  const here = options.plugins ? await askBridge(options.plugins).catch(() => {}) : undefined;
  return here ?? (canAsk ? askFunctions(options).catch(() => []) : []);
}
