import { appendFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import fc from "fast-check";
import { Runner } from "../../src/host/process/runner.js";
import { expect, sh, test } from "../support/index.js";

const GZIP = fileURLToPath(new URL("../../src/target/tarball/gzip.js", import.meta.url));
const MIB = 1 << 20;

/** Compresses the file "plain" to "plain.gz" while these pieces are added to it. */
async function compressGrowing(box, pieces) {
  for (const name of ["plain", "mark"]) writeFileSync(box.path(name), "");
  const command = ["sh", "-c", 'exec "$@" <plain >plain.gz', "sh", process.execPath, GZIP, "mark"];
  const running = new Runner().run(command, { cwd: box.directory });
  for (const piece of pieces) {
    await sleep(40);
    appendFileSync(box.path("plain"), piece);
  }
  rmSync(box.path("mark"));
  await running;
}

test("gzip restores a file that was compressed while it grew", async ({ box }) => {
  const piece = fc
    .tuple(fc.constantFrom(0, 1, MIB - 1, MIB, 2 * MIB + 7), fc.boolean())
    .map(([size, isRandom]) => (isRandom ? randomBytes(size) : Buffer.alloc(size, "text ")));
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { maxLength: 4 }), async (pieces) => {
      await compressGrowing(box, pieces);
      sh("gzip -dc plain.gz >restored; cmp restored plain", box.directory);
    }),
    { numRuns: 5, examples: [[[]]] },
  );
});

test("text is made smaller", async ({ box }) => {
  await compressGrowing(box, [randomBytes(MIB).toString("hex")]);
  expect(statSync(box.path("plain.gz")).size).toBeLessThan(1.4 * MIB);
});
