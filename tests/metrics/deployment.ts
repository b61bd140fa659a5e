import { ACTIVITY } from "../../shared/activity/limits.ts";
import { SCRAPE } from "../../shared/auth/metrics/limits.ts";
import { skipMigrationsIfNew } from "../../shared/auth/upkeep/new-store.ts";
import { generateSecret } from "../../shared/wire/generated-secret.ts";
import { recordingApp } from "../support/activity.ts";
import { defer } from "../support/cleanup.ts";
import { login } from "../support/client.ts";

export const MINUTE = 60_000;

/** An app with these tenants, whose clock is at the start of a step of activity. */
export async function deployment(tenants = [], host = {}) {
  const time = Math.ceil(Date.now() / ACTIVITY.stepMs) * ACTIVITY.stepMs;
  const app = recordingApp({ clock: { time }, ...host });
  await skipMigrationsIfNew(app.store);
  for (const name of tenants) await app.tenant(name);
  return Object.assign(app, {
    /** So many logins, each under a name of its own that no device has. */
    strangers: (tenant, count) =>
      app.batch(
        Array.from({ length: count }, (_, at) =>
          login({ tenant, username: `stranger-${at}`, password: generateSecret("password") }),
        ),
      ),
    report: (tenant, name, { key = undefined, refusals = [], ...fields } = {}) =>
      (key ? app.withKey(key) : app).must("POST", "/v1/gateway-reports", {
        ...{ name, version: "1.0.0", everySeconds: 300, uplink: { feed: "polling" }, ...fields },
        tenants: [tenant].flat().map((it) => ({ name: it, logins: [], counts: [], refusals })),
      }),
  });
}

export const SHADOW = { uplink: { feed: "polling", shadow: { missed: 0, unseen: [] } } };
export const BEHIND = { uplink: { feed: "polling", behind: { entries: 0 } } };

/** A refusal as a gateway reports it. */
export function refusal(reason, count, result = "deny") {
  return { ageMs: 0, protocol: "mosquitto", reason, count, result };
}

export function setScrapeLimits(changed) {
  const before = { ...SCRAPE };
  defer(() => Object.assign(SCRAPE, before));
  Object.assign(SCRAPE, changed);
}
