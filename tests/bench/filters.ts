// Filtered pages and counts, where the matches are rare and come last, in a small and a large tenant.
import { chunks } from "../../shared/chunks.ts";
import { slots } from "../../shared/store/records.ts";
import { pause } from "../../shared/time.ts";
import { DAY, tempStore } from "../support/app.ts";
import { importRows, newRows } from "../support/imports.ts";
import { counted } from "../support/search.ts";
import { check, drive, inTurns, ratioRow, round, row } from "./measure.ts";
import { FLEET, startLocal } from "./setup.ts";

const LARGE = Number(process.env.TOLLGATE_BENCH_DEVICES ?? 1_000_000);
const RARE = { suspended: 200, certificates: 5, members: 50, ending: 200 };
const PAGE = 25;
const at = (days) => new Date(Date.now() + days * DAY).toISOString();

/** A server with this many devices, and the rate at which it imported the common ones. */
async function fleetOf(size) {
  const server = await startLocal("serve");
  const { api } = server;
  const store = tempStore(`${server.data}/tollgate.db`);
  async function filed() {
    const isBusy = async () =>
      !(await store.get([slots.filing]))[0] ||
      (await store.list(slots.facetNotes.partition, { limit: 1 })).length > 0;
    while (await isBusy()) await pause(100);
  }
  await filed();

  const common = size - Object.values(RARE).reduce((a, b) => a + b);
  const started = performance.now();
  for (let made = 0; made < common; made += 10_000) {
    const outcomes = await importRows(
      api,
      newRows(Math.min(10_000, common - made), "password", { groups: ["fleet"] }),
    );
    check(outcomes.join() === "created", outcomes);
  }
  const rate = (1000 * common) / (performance.now() - started);

  const stopped = newRows(RARE.suspended, "password", { groups: ["fleet"] });
  await importRows(api, [
    ...stopped,
    ...newRows(RARE.certificates, "certificate"),
    ...newRows(RARE.members, "password", { groups: ["few"] }),
    ...newRows(RARE.ending, "password", { notAfter: at(10) }),
  ]);
  for (const some of chunks(stopped, 100)) {
    const credentials = some.map(({ type, username }) => ({ type, username }));
    await api.must("POST", "/v1/tenants/default/status-changes", {
      status: "suspended",
      credentials,
    });
  }
  await filed();
  return { api, size, rate };
}

/** Each filter, and how many of a fleet of this size pass it. */
const FILTERS = [
  ["suspended", { status: "suspended" }, () => RARE.suspended],
  ["active", { status: "active" }, (size) => size - RARE.suspended],
  ["certificates", { kind: "certificate" }, () => RARE.certificates],
  ["a small group", { group: "few" }, () => RARE.members],
  ["ending within 30 days", { endsAfter: at(0), endsBefore: at(30) }, () => RARE.ending],
  ["suspended in the large group", { status: "suspended", group: "fleet" }, () => RARE.suspended],
  ["suspended, by name", { status: "suspended", prefix: "" }, () => RARE.suspended],
];

/** Asks for the first page again and again. One request must fill it. */
function firstPage({ api, size }, filter, matches) {
  const query = new URLSearchParams({ ...filter, limit: PAGE });
  async function ask() {
    const { items } = await api.must("GET", `/v1/tenants/default/credentials?${query}`);
    check(items.length === Math.min(PAGE, matches(size)), { filter, found: items.length });
  }
  return ({ ms }) => drive(ask, { inFlight: 1, ms: ms / 3 });
}

async function countText({ api, size }, filter, matches) {
  const started = performance.now();
  const count = await counted(api, filter);
  check(count === matches(size), { filter, count });
  return `${round(performance.now() - started, 2)} ms`;
}

export async function filters() {
  const [small, large] = [await fleetOf(FLEET), await fleetOf(LARGE)];
  const [few, many] = [small, large].map(({ size }) => size.toLocaleString("en-US"));
  row(
    `Importing ${many} devices of one group`,
    `${round(large.rate)}/s`,
    `${few}: ${round(small.rate)}/s`,
  );
  for (const [name, ...asked] of FILTERS) {
    const [baseline, subject] = await inTurns([small, large].map((it) => firstPage(it, ...asked)));
    ratioRow(`A page of ${name}, among ${many}`, subject, baseline, few, 0.7);
  }
  for (const [name, ...asked] of [["all", {}, (size) => size], ...FILTERS]) {
    const [baseline, subject] = [
      await countText(small, ...asked),
      await countText(large, ...asked),
    ];
    row(`Counting ${name}, among ${many}`, subject, `${few}: ${baseline}`);
  }
}
