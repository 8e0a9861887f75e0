import { buildTest, expect } from "../support/index.js";
import { cover, specOf } from "./pairs.js";
import { CACHE, tarball } from "./support.js";

for (const [index, choices] of cover().entries())
  buildTest(`spec ${index + 1} is warned of, or passes its boot test`, async ({ box }) => {
    const { status, stdout, stderr } = await box.attempt(specOf(choices), [
      ...["--boot-test", "--install-deps", `--cache-dir=${CACHE}`, `--backend=${choices.backend}`],
      `--rootfs-tarball=${tarball(`pairs-${choices.suite}`)}`,
    ]);
    console.log(`${JSON.stringify(choices)}\n${stdout}\n${stderr}`);
    expect(stdout, "the build did not reach its boot test").toMatch(/^ {2}claims: /m);
    // A warning excuses only the claims of its own step.
    const warned = new Set(stderr.match(/(?<=warning: )step \d+/g));
    const failed = stdout.match(/(?<=^ {2}FAILED +\S+ )step \d+/gm) ?? [];
    expect(failed.filter((step) => !warned.has(step))).toEqual([]);
    expect(status).toBe(failed.length > 0 ? 1 : 0);
  });
