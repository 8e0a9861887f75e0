import { rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, inImage, treeOf } from "../support/index.js";

/** Each way for a source to move, and whether the install of "tool" must then come from the cache. */
export const MOVES = {
  "signed anew": { hit: true, move: (source) => source.publish() },
  "an unrelated package": { hit: true, move: (source, word) => source.add(`other-${word}`) },
  "a new version": { hit: false, move: (source, _, count) => source.add("library", `2.${count}`) },
  "other bytes under the same version": {
    hit: false,
    move: (source, word) => source.add("tool", "1", { ...TOOL, files: { "/word": word } }),
  },
  "a recommended package appears": { hit: false, move: (source) => source.add("recommended") },
  "a provider goes": {
    hit: false,
    move(source) {
      rmSync(join(source.directory, "provider-a_1_all.deb"));
      source.publish();
    },
  },
  "another section": {
    hit: true,
    move: (source) => source.publish("/^Package: tool/a Section: utils"),
  },
};

const TOOL = { control: "Depends: library, provider-a | provider-b\\nRecommends: recommended\\n" };

/** Compares test.img with a cold build's. Only the logs may differ, which have the time of day. */
async function expectEqualsCold(box, build, label) {
  const cached = treeOf(box, "test.img");
  await build("--no-cache");
  const differences = cached.differences(treeOf(box, "test.img"));
  expect(
    differences.filter((path) => !path.startsWith("/var/log/")),
    label,
  ).toEqual([]);
}

/**
 * Makes `moves` in a random order. After each, the image must equal a cold one, and the install and
 * a cached script after it must come from the cache just when the move makes no difference to them.
 */
export async function expectMovesToBeFollowed({ box, debian, repository }, moves, flags = []) {
  repository.add("tool", "1", TOOL);
  for (const name of ["library", "provider-a", "provider-b"]) repository.add(name);
  const steps = [
    ...debian.steps,
    repository.step,
    { apt: "install", tag: "root", packages: ["tool"] },
    { ...inImage("cat /usr/share/library >/seen"), cache: true },
  ];
  const build = async (...more) => {
    const { stdout } = await box.build(steps, [...debian.flags, ...flags, ...more]);
    return stdout.match(/(install|chroot): from the cache/g)?.length ?? 0;
  };
  const order = fc.shuffledSubarray(moves, { minLength: moves.length });
  const property = fc.asyncProperty(order, fc.stringMatching(/^[a-z]{6}$/), async (names, word) => {
    await build();
    for (const [count, name] of names.entries()) {
      const { hit, move } = MOVES[name];
      move(repository, word, count);
      expect(await build(), name).toBe(hit ? 2 : 0);
      if (hit) await expectEqualsCold(box, build, name);
    }
  });
  await fc.assert(property, {
    numRuns: 1,
    seed: Number(process.env.SEED ?? 1),
    endOnFailure: true,
  });
}
