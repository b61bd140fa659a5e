// What a stored record must look like before anything is decided on it. A field that is missing or
// has another type could otherwise admit a peer, as a `notAfter` that no time ever passes would.
// Fields that a shape does not name are let through, since a format may gain optional ones.
//
// Each schema is built when its family is first read, since building them all slows a cold start.
import * as z from "zod";
import { NAME_FIELDS } from "../kinds/enrolled/description.ts";
import { type CredentialType, kindOfCheck } from "../kinds/registry/descriptions.ts";
import { ROLES } from "../roles.ts";
import { type Family, familyOf, familyOfKind, isFamily, tenantAt } from "./families.ts";
import { usernameAt } from "./records.ts";
import type { Key } from "./store.ts";

interface Shape {
  is(record: unknown, key: Key): boolean;
  /**
   * What an unreadable record is read as. Only bookkeeping has one: no allow rests on such a
   * record, and Tollgate writes it anew by itself.
   */
  standIn?: object;
}

function shape<T>(build: () => z.ZodType<T>, fits?: (record: T, key: Key) => boolean): Shape {
  let schema: z.ZodType<T> | undefined;
  return {
    is(record, key) {
      schema ??= build();
      return schema.safeParse(record).success && (fits?.(record as T, key) ?? true);
    },
  };
}

function bookkeeping(build: () => z.ZodType, standIn: object): Shape {
  return { ...shape(build), standIn };
}

function pointer(leadsTo: (family: string) => boolean): Shape {
  return shape(
    () => z.object({ to: slot(), createdIn: someText }),
    ({ to }) => leadsTo(familyOf(to)),
  );
}

const [text, number, count] = [z.string(), z.number(), z.int().min(0)];
/** The times that RFC 3339 can write, from the year 0000 to 9999. */
const time = number.min(-62_167_219_200_000).max(253_402_300_799_999);
const [texts, someText, someTime] = [z.array(text), text.optional(), time.optional()];

const slot = (): z.ZodType<Key> => z.object({ partition: text.min(1), name: z.literal("") });
const memberships = (): z.ZodType => z.array(z.object({ name: text, epoch: count }));
const flag = (): z.ZodType => z.boolean().optional();
const jwks = (): z.ZodType => z.array(z.object({ kty: text }));
const tenantIds = (): z.ZodType => z.record(text, text).optional();
const secret = (): z.ZodType => z.object({ hash: text, until: time }).optional();
const position = (): z.ZodType => z.object({ position: count, mark: someText });
const doneOr = (progress: z.ZodRawShape): z.ZodType =>
  z.object({ done: z.literal(true) }).or(z.object(progress));

const state = (): z.ZodRawShape => ({
  id: text,
  status: z.enum(["active", "suspended", "revoked"]),
  groups: memberships(),
  notBefore: someTime,
  notAfter: someTime,
});

const gatewayRights = (): z.ZodRawShape => ({
  tenants: texts.optional(),
  tenantIds: tenantIds(),
  gateway: someText,
  preload: z.array(z.object({ name: text, epoch: count, lastRemoval: someText })).optional(),
});

const dates = { notBefore: time, notAfter: time };
const serialId = { issuer: text, serialNumber: text };
const seen = { keyId: text, digest: text, ...dates };
const ca = { issuer: text, keyId: text, publicKey: text, ...dates };
const ofAuthority = { authority: text, authorityId: text };
const nameFrom = (): z.ZodType => z.enum(NAME_FIELDS);

const anyEvent = { id: text, time, tenant: text };
const event = (): z.ZodType =>
  z.object({ ...anyEvent, tenantId: someText, credentialId: text, type: text, cause: text });

function isNamed({ name }: { name: string }, key: Key): boolean {
  return name === key.name;
}

/**
 * Whether a credential is of the kind, the tenant and the user that its key says, and has the fields
 * that identify one of its kind. Other kinds than passwords may have a secret and yet no `hash`.
 */
function fitsItsKey(
  record: { type: string; tenant: string; username?: string },
  key: Key,
): boolean {
  const kind = kindOfCheck(record.type);
  if (
    !kind ||
    familyOfKind(kind.type) !== familyOf(key) ||
    record.tenant !== (tenantAt(key) ?? record.tenant)
  )
    return false;
  const has = (field: string): boolean => typeof Reflect.get(record, field) === "string";
  if (kind.isUser && record.username !== usernameAt(key)) return false;
  if (kind.type === "password") return has("hash");
  if (kind.type === "enrolled") return has("authority") && has("authorityId");
  if (kind.type === "key") return has("audience") && "publicKeys" in record;
  return kind.identifiedBy.every(has);
}

const CREDENTIAL = shape(
  () =>
    z.object({
      ...state(),
      type: text,
      tenant: text,
      tenantId: someText,
      clientId: someText,
      username: someText,
      generation: number,
      nextGeneration: number.optional(),
      previous: secret(),
      firstUse: z.object({ of: text, at: time }).optional(),
      retired: z.array(z.object({ at: time, mark: someText, hash: someText })).optional(),
      temporary: secret(),
      certificates: z.array(z.object({ ...serialId, ...seen })).optional(),
      publicKeys: z.array(z.object({ pem: text, algorithm: text, notAfter: someTime })).optional(),
      withdrawn: texts.optional(),
      attributes: z.record(text, z.union([text, texts])),
      createdAt: time,
      updatedAt: time,
    }),
  fitsItsKey,
);

/** A pointer to a family that this version does not know is sound. Its record is the newer one. */
const TO_CREDENTIAL = pointer((family) => kindOfCheck(family) !== undefined || !isFamily(family));

const REMOVAL = shape(() =>
  z.object({
    removedAt: time,
    last: z.object({ ...state(), passwordMarks: texts }).optional(),
    settings: someText,
    authority: z.object({ id: text, keyIds: texts }).optional(),
  }),
);

/**
 * Heads are plain numbers, probes and the trail's pointers hold nothing, and auth/activity/damage.ts
 * judges activity.
 */
const ANYTHING: Shape = { is: () => true };

/** A new family does not compile until it is listed here. */
const SHAPES: Record<Exclude<Family, CredentialType>, Shape> = {
  credentials: TO_CREDENTIAL,
  names: TO_CREDENTIAL,
  ends: TO_CREDENTIAL,
  facets: shape(() => z.object({ ids: texts })),
  // Each stand-in leads to a rebuild.
  "facet-notes": bookkeeping(
    () =>
      z.object({ changed: z.record(text, texts).optional(), cleared: someText, after: someText }),
    {},
  ),
  filing: bookkeeping(() => z.object({ position: count, tenant: someText, lastFiled: someText }), {
    position: 0,
    tenant: "",
  }),
  expiries: TO_CREDENTIAL,
  removals: REMOVAL,
  tenants: shape(
    () =>
      z.object({
        name: text,
        allow: texts,
        deny: texts,
        minSeclevel: count.optional(),
        curveAllowAny: flag(),
        leaseSeconds: count.optional(),
        defaultGroups: texts.optional(),
        keepHashes: z.literal("mosquitto").optional(),
      }),
    isNamed,
  ),
  "tenant-ids": shape(() => z.object({ id: text, removed: z.object({ id: someText }).optional() })),
  groups: shape(() => {
    const rule = z.object({ pattern: text, level: z.enum(["none", "read", "write"]) });
    return z.object({ name: text, epoch: count, rules: z.array(rule).optional() });
  }, isNamed),
  members: shape(() => z.object({ to: slot() }).or(z.object({ id: text, leftAt: time }))),
  "group-epochs": shape(() => z.object({ epoch: count, id: someText })),
  issuer: shape(() =>
    z.object({
      name: text,
      tenant: text,
      issuer: text,
      audiences: texts,
      audienceClaim: someText,
      jwks: z.object({ keys: jwks() }).optional(),
      jwksUri: someText,
      requiredScopes: texts,
      usernameClaim: someText,
      defaultUsername: someText,
      basePaths: texts.optional(),
      restrictedPaths: texts.optional(),
    }),
  ),
  issuers: pointer((family) => family === "issuer"),
  "certificate-issuers": shape(() =>
    z.object({
      issuer: text,
      tenants: texts,
      tenantIds: tenantIds(),
      usedBy: texts,
      firstUsedAt: someTime,
    }),
  ),
  authorities: shape(() => {
    const crl = z.object({
      thisUpdate: time,
      nextUpdate: someTime,
      entries: count,
      loadedAt: time,
    });
    return z.object({
      name: text,
      tenant: text,
      tenantId: someText,
      id: text,
      certificates: z.array(z.object({ ...ca, pem: text, issuerId: text, crl: crl.optional() })),
      groups: texts,
      nameFrom: nameFrom(),
      closed: flag(),
      restoring: flag(),
    });
  }, isNamed),
  trust: shape(() => {
    const owner = { ...ofAuthority, tenant: text, tenantId: someText, nameFrom: nameFrom() };
    return z.object({ cas: z.array(z.object({ ...ca, ...owner, restoring: flag() })) });
  }),
  "authority-key": shape(() => z.object({ tenant: text, authority: text })),
  serials: shape(
    () =>
      z.object({
        ...serialId,
        barred: z.object({ at: time, by: text }).optional(),
        seen: z.object({ ...seen, ...ofAuthority, username: someText }).optional(),
      }),
    // Each is made by a bar or a sighting, so one with neither has lost it.
    (it, { name }) => name.endsWith(`-${it.serialNumber}`) && !!(it.barred ?? it.seen),
  ),
  bars: bookkeeping(() => z.object({ at: number }), { at: 0 }),
  "api-key": shape(() =>
    z.object({
      id: text,
      name: someText,
      role: z.enum(ROLES),
      ...gatewayRights(),
      notAfter: someTime,
      plannedEnd: someTime,
      createdAt: time,
    }),
  ),
  "api-keys": pointer((family) => family === "api-key"),
  "retired-keys": shape(() =>
    z.object({ removedAt: time, createdAt: someTime, ...gatewayRights() }),
  ),

  audit: shape(() => {
    const actor = z.object({ id: text, name: text });
    const list = z.array(z.unknown()).optional();
    const changes = z.record(text, z.object({ added: list, removed: list, omitted: flag() }));
    const item = { action: text, subject: text, subjectId: someText, createdIn: someText, changes };
    return z.object({
      ...{ at: time, tenant: someText, actor, key: actor.optional(), via: text },
      items: z.array(z.object(item)),
      restored: z.object({ at: time, by: actor }).optional(),
    });
  }),
  "audit-order": shape(() => z.object({ tenant: someText, tenantId: someText })),
  "audit-subjects": ANYTHING,

  feed: shape(event),
  changes: shape(() =>
    z.object({ ...anyEvent, records: texts, revoked: z.array(event()), repeat: flag() }),
  ),
  unannounced: shape(() => z.object({ tenant: text, time, records: texts })),
  "feed-id": shape(() => z.object({ id: text.regex(/^\w[\w.-]{0,127}$/) })),
  cursor: shape(position),
  "feed-floor": bookkeeping(position, { position: 0 }),
  "changes-floor": bookkeeping(position, { position: 0 }),
  "publish-failure": bookkeeping(position, { position: 0 }),

  "issuer-keys": bookkeeping(
    () =>
      z.object({ keys: jwks(), fetchedAt: number, attempt: z.object({ at: number, state: text }) }),
    { keys: [], fetchedAt: 0, attempt: { at: 0, state: "failed", forUnknownKey: false } },
  ),
  "expiry-turn": bookkeeping(() => z.object({ at: number, after: someText }), { at: 0 }),
  "expiry-news": bookkeeping(() => z.object({ dueAt: number.optional() }), { dueAt: 0 }),
  hold: bookkeeping(() => z.object({ by: text, at: number }), { by: "", at: 0 }),
  // No tenant has the empty name, so a migration moves on from there to the first.
  migration: bookkeeping(() => doneOr({ tenant: text, after: someText }), { tenant: "" }),
  indexing: bookkeeping(() => doneOr({ after: text }), { after: "" }),
  "hash-sweeps": bookkeeping(() => z.object({ after: someText }), {}),
  "member-index": bookkeeping(() => doneOr({ after: text }), { after: "" }),
  throttle: bookkeeping(
    () =>
      z.object({ buckets: z.array(z.object({ id: text, count, lastAt: number, marks: texts })) }),
    { buckets: [] },
  ),
  "last-news": bookkeeping(
    () =>
      z.object({
        end: z.object({ position: count, feed: someText, mark: someText }).optional(),
        quietUntil: number,
        isOwed: flag(),
      }),
    { quietUntil: 0 },
  ),
  // It has no stand-in, since nobody knows whose socket it was. The host ends that socket.
  sockets: shape(() =>
    z.object({
      subscriber: z.object({
        keyDigest: text,
        keyVersion: someText,
        notAfter: someTime,
        gateway: z.object({ name: text, version: someText }).optional(),
      }),
      openedAt: time,
      heardAt: time,
      endedAt: someTime,
      state: someText,
    }),
  ),

  "feed-head": ANYTHING,
  "changes-head": ANYTHING,
  probe: ANYTHING,
  activity: ANYTHING,
  "activity-log": ANYTHING,
  "activity-removal": ANYTHING,
};

const BY_FAMILY = new Map(Object.entries(SHAPES));

/** The shape of the record at a key. There is none for a family that this version does not know. */
export function shapeAt(key: Key): Shape | undefined {
  const family = familyOf(key);
  return kindOfCheck(family) ? CREDENTIAL : BY_FAMILY.get(family);
}
