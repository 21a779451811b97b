import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.js"],
    // Tests run the compiled package as Node loads it, since their worker threads do too.
    server: { deps: { external: [/[\\/]dist[\\/]/] } },
    setupFiles: ["test/support/setup.js"],
    // These limits only end a hang. No test asserts on speed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // One more than CI has cores, since many tests spend their time waiting.
    maxWorkers: 3,
  },
});
