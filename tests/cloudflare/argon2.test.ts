import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { expect, test, vi } from "vitest";
import { workerHasher } from "../../infra/cloudflare/hasher.ts";
import { nativeHasher } from "../../infra/node/hasher.ts";
import { defer } from "../support/cleanup.ts";

const file = createRequire(import.meta.url).resolve("argon2id/dist/simd.wasm");
const wasm = workerHasher(new WebAssembly.Module(readFileSync(file))).argon2id;
const salt = new Uint8Array(16).fill(7);

async function expectSame(password, cost) {
  const parameters = { passes: 2, lanes: 1, salt, outputBytes: 32, ...cost };
  expect(Buffer.from(await wasm(password, parameters))).toEqual(
    await nativeHasher().argon2id(password, parameters),
  );
}

// Argon2id digests the password in blocks of 128 bytes. So the first sizes end at every place in a
// block, and the rest take every number of blocks.
test("WebAssembly and native agree on passwords of any length", async () => {
  // The library ends each hash with `grow(0)`, which has Node collect the test worker's whole heap.
  const grow = vi.spyOn(WebAssembly.Memory.prototype, "grow").mockReturnValue(0);
  defer(() => grow.mockRestore());
  for (let size = 1; size <= 1024; size += size < 160 ? 1 : 48)
    await expectSame(Buffer.alloc(size, size), { memoryKiB: 8 });
});

test("they agree at the real cost, and with several lanes", async () => {
  await expectSame(Buffer.from("5"), { memoryKiB: 19456 });
  await expectSame(Buffer.from("pä ss"), { memoryKiB: 65536, passes: 1, lanes: 4 });
});
