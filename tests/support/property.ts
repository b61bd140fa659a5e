import fc from "fast-check";

/** How many times as long as usual the random tests run. It is 0 unless one of the fuzz scripts runs. */
export const FUZZ = Number(process.env.TOLLGATE_FUZZ ?? 0);

/** The options of a test that plays many scenarios. */
export const LONG = { timeout: FUZZ ? 0 : 300_000 };

/** In CI a fixed seed, so that a run is repeatable. `npm run fuzz` takes a new seed and many more runs. */
export function holds(property, runs = 300) {
  return fc.assert(property, FUZZ ? { numRuns: runs * FUZZ } : { numRuns: runs, seed: 1 });
}

/** Text made of these pieces, which reaches a parser's corners far sooner than random text does. */
export function soup(...pieces) {
  return fc.array(fc.constantFrom(...pieces), { maxLength: 10 }).map((parts) => parts.join(""));
}

/** Valid input with a few bytes changed, added or cut, or now and then plain noise. */
export function damaged(valid) {
  const byte = fc.oneof(
    fc.nat(255),
    fc.constantFrom(...Buffer.from('\0\r\n "#,:=19'), 0x7f, 0x80, 0xff),
  );
  const original = [...Buffer.from(valid)];
  const edit = fc.tuple(
    fc.nat(original.length),
    fc.constantFrom(0, 1, 1, 2, 999),
    fc.array(byte, { maxLength: 2 }),
  );
  const edited = fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) =>
      edits.reduce((bytes, [at, cut, added]) => bytes.toSpliced(at, cut, ...added), original),
    );
  return fc
    .oneof({ weight: 9, arbitrary: edited }, fc.array(byte))
    .map((bytes) => Buffer.from(bytes));
}

/** The bytes cut at these offsets, given in any order. Some pieces may be empty. */
export function splitAt(bytes, cuts) {
  const starts = [0, ...cuts.toSorted((a, b) => a - b)];
  return starts.map((from, n) => bytes.subarray(from, starts[n + 1]));
}
