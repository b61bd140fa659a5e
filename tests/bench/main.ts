// `npm run bench` runs every part, and `npm run bench -- zap cap` those named. Linux only.

import { availableParallelism, cpus } from "node:os";
import { OFFLINE } from "../../infra/scripts/peers.js";
import { activity } from "./activity.ts";
import { auditCost, auditUnits, history } from "./audit.ts";
import { authorities } from "./authorities.ts";
import * as bounds from "./bounds.ts";
import { ceilings } from "./ceilings.ts";
import { cost } from "./cost.ts";
import { crl } from "./crl.ts";
import { filters } from "./filters.ts";
import { leases } from "./leases.ts";
import { scoped } from "./measure.ts";
import { million } from "./million.ts";
import { mosquitto } from "./mosquitto.ts";
import { oneFileBridge } from "./one-file.ts";
import { preload } from "./preload.ts";
import { preview } from "./preview.ts";
import * as rates from "./rates.ts";
import { revoke } from "./revoke.ts";
import { rotation } from "./rotation.ts";
import { scrape } from "./scrape.ts";
import { shadow } from "./shadow.ts";
import { uplink } from "./uplink.ts";
import { xrootd } from "./xrootd.ts";
import { firstLogins, handshakes, zap } from "./zap.ts";

const { cap, http, workerd, storm, chosen, deviceTokens } = rates;
const { requests, lambda, sizes, bulk, flood, timing, events } = bounds;
const PARTS = {
  zap,
  handshakes,
  "first-logins": firstLogins,
  cap,
  http,
  "device-tokens": deviceTokens,
  workerd,
  storm,
  chosen,
  million,
  xrootd,
  requests,
  lambda,
  sizes,
  "one-file": oneFileBridge,
  bulk,
  preview,
  audit: auditCost,
  "audit-units": auditUnits,
  history,
  filters,
  revoke,
  rotation,
  flood,
  timing,
  events,
  leases,
  preload,
  authorities,
  crl,
  mosquitto,
  shadow,
  uplink,
  activity,
  scrape,
  cost,
  ceilings,
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!wanted.every((name) => name in PARTS))
  throw new Error(`The parts are: ${Object.keys(PARTS).join(" ")}`);

Object.assign(process.env, OFFLINE);
console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.version}\n`);
console.log("| Work | Tollgate (p50, p99) | Baseline | Target |\n|---|---|---|---|");
for (const name of wanted) await scoped(PARTS[name]);
