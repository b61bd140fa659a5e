import { defineConfig } from "vitest/config";
import { OFFLINE } from "../infra/scripts/peers.js";
import { LongestFirst } from "./support/sequencer.ts";

export default defineConfig({
  test: {
    include: ["tests/**/*.test.ts"],
    env: OFFLINE,
    globalSetup: ["tests/support/global-setup.ts"],
    setupFiles: ["tests/support/setup.ts"],
    // These only end a test that hangs. No test passes or fails by how fast the machine is.
    testTimeout: 120_000,
    hookTimeout: 300_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
    // A worker keeps its modules from file to file, so a test must undo what it changes in them.
    isolate: false,
    // Node runs the sources as they are, which spares Vite's rewriting. `vi.mock` is then unavailable.
    experimental: { viteModuleRunner: false, nodeLoader: false },
    // More than a small machine has cores, because many tests wait for a peer or a timer.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
  },
});
