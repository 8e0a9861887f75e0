import { mkdirSync } from "node:fs";
import fc from "fast-check";
import { Cache } from "../../src/cache/store/cache.js";
import { History } from "../../src/cache/history.js";
import { Tree } from "../../src/cache/tree/tree.js";
import { Host } from "../../src/host/host.js";
import { Secrets } from "../../src/report/secrets.js";
import { expect, sh, test, THOROUGH } from "../support/index.js";

const path = fc.constantFrom(
  "a",
  "b",
  "d",
  "d/a",
  "e",
  "mklost+found",
  "lost+found",
  "./-x",
  "'n\n l'",
  `"$(printf '\\377')"`,
);
const operation = fc
  .tuple(
    fc.constantFrom(
      "echo X >$1",
      "echo Y >>$1",
      "mkdir $1",
      "rm -r $1",
      "mv $1 $2",
      "ln $1 $2",
      "ln -s $1 $2",
      "chmod 700 $1",
      "cat $1 >$2",
      "true >$1",
      "ls >$1",
    ),
    path,
    path,
  )
  .map(([command, one, two]) => command.replace("$1", () => one).replace("$2", () => two));
const script = fc
  .array(operation, { minLength: 3, maxLength: 10 })
  .map((lines) => `exec 2>/dev/null; set +e; ${lines.join("; ")}; true`);

const DESCRIBE =
  "find . -printf '%p %y %m %l\\n' -type f -printf '%n\\n' -exec cat {} ';' | LC_ALL=C sort | od -c";
const noSecrets = async () => ({
  review: async () => ({ renewals: [], identifiers: [] }),
  renew: async () => undefined,
});

test(
  "whatever came before, a step from the cache leaves the tree that running it would",
  THOROUGH,
  async ({ box }) => {
    const host = new Host({
      emit: () => undefined,
      secrets: new Secrets(),
      workDirectory: box.path("tmp"),
      warn: expect.unreachable,
      defer: () => undefined,
    });
    const cache = await Cache.open(host, { cacheDir: box.path("cache") });
    let [trees, hits] = [0, 0];
    const fresh = (before) => {
      const directory = box.path(`tree${trees++}`);
      mkdirSync(directory);
      sh(`mkdir d; echo X >d/a; echo X >b; ${before}`, directory);
      return directory;
    };
    const build = async (before, step) => {
      const directory = fresh(before);
      const history = new History(
        cache,
        new Tree(host, directory, { mounted: () => [], identifiers: async () => [] }),
        noSecrets,
      );
      hits++;
      await history.perform(
        { title: "step", inputs: { step } },
        async () => void (sh(step, directory), hits--),
      );
      await host.settle();
      return sh(DESCRIBE, directory);
    };
    await fc.assert(
      fc.asyncProperty(script, script, async (before, step) => {
        await build(before, step);
        for (const again of [
          before,
          `${before.replaceAll("X", "Z")}; [ ! -s b ] || echo W >b || true`,
        ])
          expect(await build(again, step)).toBe(sh(DESCRIBE, fresh(`${again}; ${step}`)));
      }),
      { numRuns: 8 },
    );
    expect(hits).toBeGreaterThan(8);
  },
);
