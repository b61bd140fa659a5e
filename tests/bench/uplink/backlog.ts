import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { TARGETS_PER_REQUEST } from "../../../shared/api/mass-changes.ts";
import { chunks } from "../../../shared/chunks.ts";
import { LIMITS } from "../../../shared/limits.ts";
import { SECOND } from "../../support/app.ts";
import { startSlowLink } from "../../support/slow-link.ts";
import { ANY_PORT } from "../../support/tollgate.ts";
import { plainRequest, zapDealer } from "../../support/zap.ts";
import { check, median, round, row } from "../measure.ts";
import { enrol, FLEET, generatedDevices, zapLoad } from "../setup.ts";
import { FEEDS, leasesHeld, leasingBridge, leasingHost } from "./hosts.ts";
import { bulkyCertificate, LINK, tlsFront } from "./wire.ts";

const LONGEST_MS = 240 * SECOND;
/** Its logins get no lease, so each crosses the link, and the count of leases only falls. */
const UNLEASED = "unleased";

/** A bridge that holds a lease for each device, behind a link that has since become slow. */
async function slowSite(host, front, feed, devices) {
  const link = await startSlowLink(front.url);
  const flags = ["--zap", ANY_PORT, "--tenant-from-domain", "--metrics", ANY_PORT];
  const bridge = await leasingBridge(host.api, { ...front, url: link.url }, feed, flags);
  await zapLoad(bridge.at.zap, devices, { inFlight: 256, domain: "" })({ count: devices.length });
  check((await leasesHeld(bridge)) === devices.length, "leases");
  link.shape(LINK);
  return { bridge, link };
}

/** The time until the last lease has ended, and what became of one login after another meanwhile. */
async function crossing({ bridge, link }, visitor) {
  const [ask, logins] = [zapDealer(bridge.at.zap), []];
  const [started, before] = [performance.now(), link.bytes.down];
  let isOver = false;
  const loggingIn = (async () => {
    for (; !isOver; await sleep(SECOND)) {
      const sent = performance.now();
      const status = (await ask(plainRequest(visitor, UNLEASED)))[3];
      logins.push({ isAllowed: status === "200", ms: performance.now() - sent });
    }
  })();
  try {
    for (; (await leasesHeld(bridge)) > 0; await sleep(200))
      check(performance.now() - started < LONGEST_MS, "the backlog never got through");
    return { ms: performance.now() - started, bytes: link.bytes.down - before, logins };
  } finally {
    isOver = true;
    await loggingIn;
  }
}

/** The feed from a place on, in its largest pages, as one gzip stream with no headers. */
async function compressedBytes(api, from) {
  const pages = [];
  for (let page = { next: from, more: true }; page.more; pages.push(JSON.stringify(page)))
    page = await api.must(
      "GET",
      `/v1/events?changes=true&limit=${LIMITS.pageMax}&after=${page.next}`,
    );
  return gzipSync(pages.join("")).length;
}

export async function backlog() {
  const [host, devices] = [await leasingHost("Node"), generatedDevices(FLEET)];
  const { api } = host;
  await enrol(api, devices);
  await api.tenant(UNLEASED);
  const visitor = await api.add({ username: "visitor" }, UNLEASED);
  const [front, sites] = [await tlsFront(host.url, await bulkyCertificate()), []];
  for (const feed of FEEDS) sites.push(await slowSite(host, front, feed, devices));
  await sleep(3 * SECOND);
  const { next } = await api.must("GET", "/v1/events?changes=true&start=end");

  async function revokeAll() {
    for (const some of chunks(devices, TARGETS_PER_REQUEST)) {
      const credentials = some.map(({ username }) => ({ type: "password", username }));
      const change = { status: "revoked", credentials };
      await api.must("POST", "/v1/tenants/default/status-changes", change);
    }
  }
  const work = [...sites.map((it) => crossing(it, visitor)), revokeAll()];
  // A login that is still under way would keep its socket from closing, and so hide a failure.
  await Promise.allSettled(work);
  const [pushed, polling] = await Promise.all(work);

  const bytes = await compressedBytes(api, next);
  const neededMs = (8 * bytes) / LINK.kbits;
  const seconds = (ms) => `${round(ms / SECOND, 2)} s`;
  const ratio = ({ ms }) => `${round(ms / neededMs, 2)}x`;
  row(
    `${round(FLEET)} revocations cross ${LINK.kbits} kbit/s and ${LINK.roundTripMs} ms, where their ${round(bytes / 1e3)} KB need ${seconds(neededMs)}`,
    `${seconds(pushed.ms)}, **${ratio(pushed)}**, in ${round(pushed.bytes / 1e3)} KB`,
    `Polling: ${seconds(polling.ms)}, ${ratio(polling)}, in ${round(polling.bytes / 1e3)} KB`,
    "2x",
    pushed.ms <= 2 * neededMs,
  );
  function loginText({ logins }) {
    const [allowed, waits] = [logins.filter((it) => it.isAllowed), logins.map((it) => it.ms)];
    return `${allowed.length} of ${logins.length} allowed, median ${seconds(median(waits))}, slowest ${seconds(Math.max(...waits))}`;
  }
  row(
    "Logins with no lease on that link meanwhile",
    loginText(pushed),
    `Polling: ${loginText(polling)}`,
    "All",
    pushed.logins.every((it) => it.isAllowed),
  );
}
