import { createServer, type Socket } from "node:net";
import { resolve } from "node:path";
import { LIMITS } from "../../../shared/limits.ts";
import { describeError, faultReporter } from "../../../shared/log.ts";
import {
  decodeMessages,
  encodeMessage,
  type Field,
  PLUGIN_VERSION,
  type PluginMessage,
  UNASKED,
} from "../../../shared/wire/plugin.ts";
import { hangUp, limitConnections } from "../../client/sockets.ts";
import type { Listener, ListenerContext } from "./listener.ts";
import { serveMosquitto } from "./mosquitto/service.ts";
import { serveShadow } from "./mosquitto/shadow/service.ts";
import { trackRequests } from "./pending-requests.ts";
import type { PluginHandlers, PluginService } from "./plugin-service.ts";
import { listenUnix } from "./unix-socket.ts";
import { xrootdService } from "./xrootd/service.ts";

/** Tells `tollgate doctor` whether a broker is in shadow mode. */
const serveDoctor: PluginService =
  ({ shadows }) =>
  () => ({
    requests: {
      shadow: () => (shadows.state ? ["shadow", JSON.stringify(shadows.state)] : ["none"]),
    },
    notes: {},
    close() {},
  });

/** The services, by the name in a plugin's greeting. */
const SERVICES: Record<string, PluginService> = {
  mosquitto: serveMosquitto,
  "mosquitto-shadow": serveShadow,
  xrootd: xrootdService,
  doctor: serveDoctor,
};

function own<T>(table: Record<string, T>, name: string): T | undefined {
  return Object.hasOwn(table, name) ? table[name] : undefined;
}

/**
 * Serves the Unix socket to which Mosquitto's and XRootD's plugins connect. It frames their
 * messages, and passes each to the service that the connection's greeting named.
 */
export async function listenPlugins(given: string, context: ListenerContext): Promise<Listener> {
  const path = resolve(given);
  const report = faultReporter(context.log, "plugin_failed");
  const services = new Map(Object.entries(SERVICES).map(([name, start]) => [name, start(context)]));
  const requests = trackRequests(report);
  const sockets = new Set<Socket>();

  function serve(socket: Socket): void {
    let handlers: PluginHandlers | undefined;
    let unread: Buffer = Buffer.alloc(0);
    let waiting = 0;
    const silence = setTimeout(() => socket.destroy(), LIMITS.loginMs);

    function drop(why: string): void {
      report(new Error(why));
      socket.destroy();
    }

    function send(id: number, fields: Field[]): void {
      if (!socket.writable) return;
      // No message may be skipped, so a plugin that does not read is disconnected. On its next
      // connection it resumes its sessions, and learns which have ended.
      if (socket.writableLength > LIMITS.pluginUnreadBytes) drop("a plugin does not read");
      else socket.write(encodeMessage(id, fields));
    }

    function greet({ id, type, fields }: PluginMessage): void {
      const [version, name = "", ...settings] = fields.map(String);
      try {
        const open = services.get(name);
        if (type !== "hello" || version !== PLUGIN_VERSION || !open)
          throw new Error('the plugin is of another version; run "tollgate plugin build" again');
        handlers = open({ settings, notify: (it) => void setImmediate(send, UNASKED, it) });
        clearTimeout(silence);
        send(id, ["hello"]);
      } catch (error) {
        report(error);
        send(id, ["refused", describeError(error)]);
        hangUp(socket);
      }
    }

    async function answer(to: PluginHandlers, { id, type, fields }: PluginMessage): Promise<void> {
      waiting++;
      try {
        const handler = own(to.requests, type);
        if (!handler) throw new Error("a plugin sent a request of an unknown type");
        if (waiting > LIMITS.requestsInFlight) throw new Error("a plugin asks too much at once");
        const reply = handler(fields);
        send(id, reply instanceof Promise ? await reply : reply);
      } catch (error) {
        report(error);
        send(id, ["unavailable"]);
      }
      waiting--;
    }

    function take(message: PluginMessage): void {
      if (!handlers) greet(message);
      else if (message.id === UNASKED) own(handlers.notes, message.type)?.(message.fields);
      else requests.add(answer(handlers, message));
    }

    sockets.add(socket);
    socket.on("error", () => {});
    socket.on("data", (chunk: Buffer) => {
      const read = decodeMessages(unread.length > 0 ? Buffer.concat([unread, chunk]) : chunk);
      if (!read) return drop("a plugin sent a damaged message");
      unread = read.rest;
      try {
        for (const message of read.messages) if (socket.writable && server.listening) take(message);
      } catch (error) {
        drop(describeError(error));
      }
    });
    socket.once("close", () => {
      clearTimeout(silence);
      sockets.delete(socket);
      handlers?.close();
    });
  }

  const server = createServer(serve);
  limitConnections(server, LIMITS.pluginConnections, report);
  await listenUnix(server, path);
  server.on("error", report);

  return {
    protocol: "plugins",
    address: `unix://${path}`,
    ready: Promise.resolve(),
    async close() {
      const closed = new Promise((done) => server.close(done));
      await requests.settled();
      for (const socket of sockets) hangUp(socket);
      await closed;
    },
  };
}
