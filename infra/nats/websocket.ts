import { connect, credsAuthenticator, nkeyAuthenticator } from "nats.ws";
import { connectOptions, type NatsCredentials, type NatsLink, toLink } from "./link.ts";

/**
 * Connects to NATS over a WebSocket, and is the only use of nats.ws. `open` makes the socket, since
 * each host has its own WebSocket.
 */
export async function connectWebSocket(
  url: string,
  credentials: NatsCredentials,
  open: (url: string) => unknown,
): Promise<NatsLink> {
  const wsFactory = async (): Promise<{ socket: unknown; encrypted: boolean }> => ({
    socket: open(url),
    encrypted: url.startsWith("wss:"),
  });
  const library = { credsAuthenticator, nkeyAuthenticator };
  const options = { ...connectOptions(library, url, credentials), wsFactory };
  return toLink(await connect(options));
}
