import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const source = (path) => fileURLToPath(new URL(`src/${path}`, import.meta.url));

export default defineConfig({
  resolve: {
    alias: { "vmdb2-ts/testing": source("testing/index.ts"), "vmdb2-ts": source("index.ts") },
  },
  test: {
    tags: [{ name: "thorough" }],
    projects: [
      {
        extends: true,
        test: {
          name: "test",
          include: ["test/**/*.test.ts"],
          exclude: ["test/slow"],
          setupFiles: ["test/support/set-up.ts"],
          testTimeout: 240_000,
          maxWorkers: 3,
          // The source has no state in its modules, and loading it for each file takes a minute in all.
          isolate: false,
        },
      },
      {
        extends: true,
        test: {
          name: "slow",
          include: ["test/slow/*.test.ts"],
          setupFiles: ["test/slow/set-up.ts"],
          testTimeout: 3_600_000,
          hookTimeout: 3_600_000,
          fileParallelism: false,
        },
      },
    ],
  },
});
