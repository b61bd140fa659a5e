import { SHADOW } from "../plugins/shadow-site.ts";
import { inTurns, megabytes, ratioRow, round, row } from "./measure.ts";
import { messages, startSite } from "./mosquitto.ts";

/** A broker in shadow mode, against the same broker with its files alone. */
export async function shadow() {
  const { server, devices, files, stock, gateway } = await startSite(2);
  const [agreed, differing] = devices;
  const path = `/v1/tenants/default/credentials?username=${differing.username}`;
  await server.api.patch((await server.api.must("GET", path)).items[0], { groups: [] });
  const key = await server.api.newKey("verify");
  const [alone, watched] = [
    await stock(),
    await gateway(server.at.http, key, [], [SHADOW, ...files]),
  ];

  for (const [work, device, distinct] of [
    ["10 topics", agreed, false],
    ["100,000 topics", agreed, true],
    ["100,000 topics that all differ", differing, true],
  ]) {
    const loads = [alone, watched].map(({ port }) => messages(port, device, distinct));
    const [baseline, subject] = await inTurns(loads);
    ratioRow(
      `Mosquitto in shadow mode, messages on ${work}`,
      subject,
      baseline,
      "Its files alone",
      0.8,
    );
    const missed = [...watched.stderr.matchAll(/(\d+) logins and topics have not/g)].at(-1)?.[1];
    const peak = round(megabytes(watched.pid, "VmHWM"));
    row(
      "That broker so far",
      `${peak} MB at its peak, ${missed ? "some" : "nothing"} left uncompared`,
    );
  }
}
