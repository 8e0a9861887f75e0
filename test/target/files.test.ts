import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { BuildError } from "vmdb2-ts";
import { ImageFiles } from "../../src/files/files.js";
import { buildTest, expect, sh, test, THOROUGH } from "../support/index.js";

const name = fc.constantFrom("a", "b", "c");
const pathOf = (part) =>
  fc.array(part, { minLength: 1, maxLength: 4 }).map((parts) => parts.join("/"));
const wandering = fc
  .tuple(fc.constantFrom("", "/"), pathOf(fc.oneof(name, name, fc.constantFrom("..", "..", "."))))
  .map((parts) => parts.join(""));
const trees = (target) =>
  fc.array(
    fc.tuple(fc.array(name, { minLength: 1, maxLength: 2 }), fc.option(target, { freq: 3 })),
    { maxLength: 8 },
  );

/** Makes directories, and links where there is a target, without ever following one. */
function plant(root, tree) {
  rmSync(root, { recursive: true, force: true });
  mkdirSync(root, { recursive: true });
  const made = new Map();
  for (const [parts, target] of tree) {
    const path = parts.join("/");
    if (made.has(path) || (parts.length > 1 && made.get(parts[0]) !== null)) continue;
    made.set(path, target);
    if (target === null) mkdirSync(join(root, path));
    else symlinkSync(target, join(root, path));
  }
}

test("no tree of links leads an operation out of the image", async ({ box }) => {
  const root = box.path("1/2/3/4/5/root");
  const outside = dirname(box.write("1/2/3/4/5/a/b", "host"));
  const target = fc.oneof(wandering, fc.constantFrom(outside, `${outside}/b`, "../a", "../a/b"));
  const operation = fc.tuple(
    fc.constantFrom("write", "mkdir", "remove", "read", "symlink"),
    wandering,
  );
  await fc.assert(
    fc.asyncProperty(
      trees(target),
      fc.array(operation, { maxLength: 5 }),
      async (tree, operations) => {
        plant(root, tree);
        const files = new ImageFiles(root);
        for (const [verb, path] of operations) {
          const values = { write: [path, "image"], symlink: [outside, path] }[verb] ?? [path];
          const result = await files[verb](...values).catch((error) => {
            if (!(error instanceof BuildError) && error.code !== "ERR_FS_EISDIR") throw error;
          });
          expect(result).not.toBe("host");
        }
        expect(existsSync(root)).toBe(true);
        expect(readFileSync(`${outside}/b`, "utf8")).toBe("host");
        expect(
          [outside, dirname(root), dirname(dirname(root))].map((path) => readdirSync(path)),
        ).toEqual([["b"], ["a", "root"], ["5"]]);
      },
    ),
    { numRuns: 500 },
  );
});

buildTest(
  "a path resolves to where the kernel takes it inside a chroot",
  THOROUGH,
  async ({ box }) => {
    const root = box.path("root");
    let compared = 0;
    await fc.assert(
      fc.asyncProperty(
        trees(wandering),
        fc.array(wandering, { minLength: 10 }),
        async (tree, paths) => {
          plant(root, tree);
          const script = paths
            .map((path) => `(cd -P /${path} 2>/dev/null && pwd -P) || echo none`)
            .join("\n")
            .replaceAll(" 2>/dev/null", " 2>&-");
          const expected = sh(
            `cp "$(command -v busybox)" busybox; chroot . /busybox sh -c '${script}'`,
            root,
          ).split("\n");
          for (const [at, path] of paths.entries()) {
            if (expected[at] === "none") continue;
            compared++;
            expect(await new ImageFiles(root).realPath(path)).toBe(
              expected[at].replace(/^\/+/, "/"),
            );
          }
        },
      ),
      { numRuns: 100 },
    );
    expect(compared).toBeGreaterThan(100);
  },
);
