import { isDeepStrictEqual } from "node:util";
import { expect } from "vitest";
import { bySerial } from "../../infra/bridge/uplink/certificates.ts";
import { slots } from "../../shared/store/records.ts";
import { recordAt, verdictsAt } from "./history.ts";

// What must hold of a model's bridge after every step. Whatever it allows by itself, the functions
// must allow in the same words, on the store as it was at the bridge's place in the feed. And it
// may not have renewed its leases past a change that it has not applied.

/** An allow without what only tells a bridge how to lease it. */
function wholeAllow({ basis = {}, ...verdict }) {
  const { generation, memberships, validMs, underAuthority } = basis;
  return JSON.parse(
    JSON.stringify({ ...verdict, generation, memberships, validMs, underAuthority }),
  );
}

/** Notes the furthest that any run has read. A kill may lose that place, but no ending seen so far. */
function notePlace({ history }, bridge) {
  const { progress } = bridge.follower;
  const point = progress && history.pointOf(progress);
  const { furthest = point } = bridge;
  if (point && (point.position >= furthest.position || !history.isCurrent(furthest)))
    bridge.furthest = point;
}

function expectSameAllow(bridge, { check, allow }, verdict) {
  const [given, expected] = [wholeAllow(allow), wholeAllow(verdict)];
  // A bridge that has only a guess at the time errs towards an early end.
  // So does one that has just started, if it had to ask again with the whole certificate.
  const mayEndEarly = bridge.clock.isGuess || (bridge.killed && check.pem);
  if (mayEndEarly && given.validMs < expected.validMs) given.validMs = expected.validMs;
  if (!isDeepStrictEqual(given, expected))
    expect({ check, ...given }, "a leased answer").toStrictEqual({ check, ...expected });
}

function expectLeasesToLast({ app, history }, bridge, tenant) {
  const { leaseSeconds = 0 } = recordAt(bridge.furthest, slots.tenants.at(tenant)) ?? {};
  expect(leaseSeconds, "a leased answer").toBeGreaterThan(0);
  const currentAt = Math.min(bridge.answeredAt, history.leftAt(bridge.furthest) ?? app.now());
  expect(app.now() - currentAt, "a lease's age").toBeLessThan(leaseSeconds * 1000);
}

/** In an outage, a registered certificate that has only come by its serial number is judged by that. */
async function asLeased(bridge, { check, allow }) {
  if (!check.pem || allow.username !== undefined) return check;
  return (await bridge.leases.find(check))?.grantedAt === 0 ? bySerial(check) : check;
}

/** `ask` gives the bridge's own allow for a check, if it has one. This returns all that it gave. */
export async function audit(world, bridge, checks, ask) {
  const { app, history, hasher } = world;
  notePlace(world, bridge);
  const { progress } = bridge.follower;
  if (progress)
    expect(bridge.clock.now() - progress.caughtUpAt, "a renewal").toBeGreaterThanOrEqual(
      app.now() - (history.leftAt(bridge.furthest) ?? app.now()),
    );

  const answers = await Promise.all(
    checks.map(async (it) => ({ check: it, allow: await ask(it) })),
  );
  const allowed = answers.filter(({ allow }) => allow);
  if (allowed.length === 0) return allowed;
  const asked = await Promise.all(allowed.map((it) => asLeased(bridge, it)));
  const verdicts = await verdictsAt(bridge.furthest, asked, { now: app.now, hasher });
  for (const [n, answer] of allowed.entries()) expectSameAllow(bridge, answer, verdicts[n]);
  for (const tenant of new Set(allowed.map(({ allow }) => allow.tenant)))
    expectLeasesToLast(world, bridge, tenant);
  return allowed;
}
