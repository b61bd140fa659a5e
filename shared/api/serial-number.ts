import { LIMITS } from "../limits.ts";

/** A serial number in base 10, or why the text gives none for certain. */
export type SerialReading = { serial: string } | { problem: string };

const MAX_CHARS = 256;
const HEX_DIGITS = 52;
const DECIMAL = new RegExp(`^-?\\d{1,${LIMITS.serialDigits}}$`);
const HELP = { problem: "use base 10, or hex written as 0x1A2B, 1A:2B or 1a 2b" };

/** Signed hex that says what it is. Each has two groups: the sign, and the digits. */
const MARKED_HEX = [
  /^(-?)0x([0-9a-f]+)$/i,
  // What a program gets by putting 0x before Node's serialNumber.
  /^0x(-)([0-9a-f]+)$/i,
  // openssl x509 -serial, which prints whole bytes.
  /^serial ?= ?(-?)((?:[0-9a-f]{2})+)$/i,
  // keytool, the only tool with this capitalisation.
  /^Serial number: (-?)([0-9a-f]+)$/,
  // Java's older toString().
  /^(?:SerialNumber: ?)?\[ (-?)([0-9a-f][0-9a-f ]*)\]$/,
];

export function isDecimalSerial(text: string): boolean {
  return DECIMAL.test(text);
}

/** Without the invisible marks and odd spaces that come with a copied serial. */
export function visibleSerial(text: string): string {
  return text
    .replace(/\p{Cf}/gu, "")
    .replace(/\s+/g, " ")
    .trim();
}

function fromHex(negative: boolean, digits: string): SerialReading {
  const hex = digits.replace(/[ :]/g, "");
  if (hex.length > HEX_DIGITS) return HELP;
  return { serial: (BigInt(`0x${hex}`) * (negative ? -1n : 1n)).toString() };
}

/**
 * Windows and Java show a serial's encoded bytes, where a first bit of 1 makes it negative. Others
 * show the same bytes for a positive number. For such bytes, this names both readings.
 */
export function signAmbiguity(bytes: string): string | undefined {
  const hex = bytes.replace(/[ :]/g, "").toUpperCase();
  if (!/^[89A-F][0-9A-F](?:[0-9A-F]{2})*$/.test(hex)) return undefined;
  const size = -BigInt.asIntN(4 * hex.length, BigInt(`0x${hex}`));
  return `Windows and Java show a negative serial so; write -0x${size.toString(16).toUpperCase()} if it is negative, or 0x${hex} if not`;
}

function fromBytes(bytes: string): SerialReading {
  const problem = signAmbiguity(bytes);
  return problem ? { problem } : fromHex(false, bytes);
}

/** Bare hex is refused: whenever it happened to hold no letter, it would be misread as decimal. */
export function readSerial(printed: string): SerialReading {
  if (printed.length > MAX_CHARS) return HELP;
  const whole = visibleSerial(printed);
  for (const form of MARKED_HEX) {
    const [, sign, digits] = form.exec(whole) ?? [];
    if (digits) return fromHex(sign === "-", digits);
  }

  const text = whole.replace(/^serial ?number ?: ?/i, "");
  const [, decimal, sign, hex] = /^(-?\d+) ?\((-?)0x([0-9a-f]+)\)$/i.exec(text) ?? [];
  if (decimal && hex) {
    const reading = fromHex(sign === "-", hex);
    const agree = "problem" in reading || reading.serial === BigInt(decimal).toString();
    return agree ? reading : { problem: "its decimal and its hex differ; give one of them" };
  }

  const [, minus, pairs] = /^(-|\(Negative\) ?)?([0-9a-f]{2}(?::[0-9a-f]{2})+)$/i.exec(text) ?? [];
  // With colons, OpenSSL writes the sign apart. Java, whose label has no space, does not.
  if (pairs && !whole.startsWith("SerialNumber")) return fromHex(minus !== undefined, pairs);
  if (/^[0-9a-f]{2}(?:[ :][0-9a-f]{2})+$/i.test(text)) return fromBytes(text);

  // A label or an invisible mark suggests Windows, and so hex, but does not prove it.
  const copied = text !== whole || /\p{Cf}/u.test(printed);
  if (DECIMAL.test(text)) {
    return copied && !/^-?0*\d$/.test(text)
      ? { problem: "this could be hex or decimal; give the digits alone, after 0x if they are hex" }
      : { serial: BigInt(text).toString() };
  }
  const isBytes = /^(?:[0-9a-f]{2})+$/i.test(text) && (copied || text.length === 2);
  return isBytes ? fromBytes(text) : HELP;
}

/** The serial numbers that a search may mean. Bare digits are read both as hex and as decimal. */
export function serialsMeantBy(text: string): string[] {
  const hex = /^[0-9a-f]+(?:[ :][0-9a-f]{2})*$/i.test(text) ? [fromHex(false, text)] : [];
  return [
    ...new Set([readSerial(text), ...hex].flatMap((it) => ("serial" in it ? it.serial : []))),
  ];
}
