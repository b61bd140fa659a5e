import ipaddr from "ipaddr.js";
import { LRUCache } from "lru-cache";
import type { TenantRules } from "../../api/tenants.ts";
import { LIMITS } from "../../limits.ts";
import { type Address, MAX_ENTRIES, parseIp, parsePeer } from "../../wire/peer-address.ts";
import type { Budget } from "../work.ts";

type Range = [Address, number];

/** For each family, and each number of host bits that a rule has, the networks of that size. */
type Networks = Record<"ipv4" | "ipv6", Map<bigint, Set<bigint>>>;

const MAPPED_PREFIX = 96;
const WIDTH = { ipv4: 32, ipv6: 128 };
const STEPS_PER_PARSE = 200;

/**
 * Converts ::ffff:a.b.c.d to IPv4. A dual-stack socket reports an IPv4 peer in that form, and IPv4
 * rules must still apply to it.
 */
function unmapped([address, bits]: Range): Range {
  return address instanceof ipaddr.IPv6 && address.isIPv4MappedAddress() && bits >= MAPPED_PREFIX
    ? [address.toIPv4Address(), bits - MAPPED_PREFIX]
    : [address, bits];
}

export function parseRange(text: string): Range | undefined {
  const [, host = "", prefix] = /^([0-9a-f:.]+)(?:\/(0|[1-9]\d{0,2}))?$/i.exec(text) ?? [];
  const address = parseIp(host);
  if (!address) return undefined;
  const width = WIDTH[address.kind()];
  const bits = prefix === undefined ? width : Number(prefix);
  return bits <= width ? unmapped([address, bits]) : undefined;
}

function addressesIn(text: string): (Address | undefined)[] {
  return parsePeer(text).map((it) => it && unmapped([it, WIDTH[it.kind()]])[0]);
}

/**
 * Identifies a peer's network, so that all the addresses which one peer can choose give the same
 * value. It uses the /64 of an IPv6 address, since a host has all of that, and the last entry of a
 * list, since a client can forge the others.
 */
export function networkOf(text: string | undefined): string {
  const address = addressesIn(text ?? "").at(-1);
  return address ? (embedded(address) ?? address).toByteArray().slice(0, 8).join(".") : "";
}

/**
 * The IPv4 address in the obsolete ::a.b.c.d. It is enough to refuse a peer, but not to admit one.
 */
function embedded(address: Address): Address | undefined {
  const bytes = address.toByteArray();
  return bytes.findIndex(Boolean) === 12 ? ipaddr.fromByteArray(bytes.slice(12)) : undefined;
}

/** Whether this is a CIDR range or a single address. */
export function isAddressRule(text: string): boolean {
  return parseRange(text) !== undefined;
}

function numberOf(address: Address): bigint {
  return address.toByteArray().reduce((number, byte) => (number << 8n) | BigInt(byte), 0n);
}

function compile(rules: string[]): Networks {
  const networks: Networks = { ipv4: new Map(), ipv6: new Map() };
  for (const rule of rules) {
    const range = parseRange(rule);
    if (!range) throw new Error("a stored address rule is damaged");
    const [address, bits] = range;
    const sizes = networks[address.kind()];
    const hostBits = BigInt(WIDTH[address.kind()] - bits);
    sizes.set(
      hostBits,
      (sizes.get(hostBits) ?? new Set<bigint>()).add(numberOf(address) >> hostBits),
    );
  }
  return networks;
}

/** Compiled rules by their text, so that each version of a tenant's rules is compiled once. */
const byText = new LRUCache<string, Networks>({ maxSize: LIMITS.compiledAddressRules });
/**
 * Compiled rules by array. The checks of one batch share the array, and so skip building the text.
 */
const byList = new WeakMap<string[], Networks>();

function networksOf(rules: string[], budget: Budget | undefined): Networks {
  let networks = byList.get(rules);
  if (networks) return networks;
  const text = JSON.stringify(rules);
  budget?.spend(text.length);
  networks = byText.get(text);
  if (!networks) {
    budget?.spend(rules.length * STEPS_PER_PARSE);
    networks = compile(rules);
    byText.set(text, networks, { size: rules.length + 4 });
  }
  byList.set(rules, networks);
  return networks;
}

function listed(address: Address, rules: string[], budget: Budget | undefined): boolean {
  const number = numberOf(address);
  const sizes = [...networksOf(rules, budget)[address.kind()]];
  budget?.spend(STEPS_PER_PARSE + 4 * sizes.length);
  return sizes.some(([hostBits, networks]) => networks.has(number >> hostBits));
}

export type AddressRefusal = "address_denied" | "address_not_allowed" | "address_unreadable";

/**
 * Why a tenant's rules refuse an address, if they do. `text` may be a list, and every entry must
 * pass, since any may be forged. A peer with no address passes a deny list.
 */
export function addressRefusal(
  { allow, deny }: TenantRules,
  text: string,
  budget?: Budget,
): AddressRefusal | undefined {
  if (allow.length === 0 && deny.length === 0) return undefined;
  budget?.spend(STEPS_PER_PARSE * text.split(",", MAX_ENTRIES).length);
  const addresses = addressesIn(text);
  if (addresses.length === 0) return allow.length > 0 ? "address_unreadable" : undefined;
  if (!addresses.every((it) => it !== undefined)) return "address_unreadable";
  const readings = addresses.flatMap((it) => [it, embedded(it) ?? []].flat());
  if (readings.some((it) => listed(it, deny, budget))) return "address_denied";
  const allowed = allow.length === 0 || addresses.every((it) => listed(it, allow, budget));
  return allowed ? undefined : "address_not_allowed";
}

/** What a gateway says of a peer's connection. Each field brings in the rules that concern it. */
export interface Peer {
  address?: string;
  /** Addresses that the connection passed through, which only the deny list meets. */
  via?: string;
  seclevel?: number;
}

/** Whether a tenant's rules could refuse this peer. If not, the tenant need not be read. */
export function meetsTenantRules({ address, via, seclevel }: Peer): boolean {
  return address !== undefined || Boolean(via) || seclevel !== undefined;
}

/** Why a tenant refuses a peer, whatever its credential. Every kind of check is judged here. */
export function peerRefusal(
  tenant: TenantRules,
  { address, via, seclevel }: Peer,
  budget?: Budget,
): AddressRefusal | "seclevel_too_low" | undefined {
  return (
    (address === undefined ? undefined : addressRefusal(tenant, address, budget)) ??
    (via ? addressRefusal({ allow: [], deny: tenant.deny }, via, budget) : undefined) ??
    (seclevel !== undefined && seclevel < (tenant.minSeclevel ?? 0)
      ? "seclevel_too_low"
      : undefined)
  );
}
