import fc from "fast-check";
import { build, BuildError, BuildFailure, defineStep, key, Slot } from "vmdb2-ts";
import { expect, test } from "../support/index.js";

const run = (steps, definitions, options = {}) =>
  build({
    spec: { name: "t.vmdb", text: JSON.stringify({ steps }) },
    steps: definitions,
    ...options,
  });

test("teardowns run in reverse whatever fails, and the first error leads", async () => {
  const script = fc.array(
    fc.record({
      acquires: fc.array(fc.boolean(), { maxLength: 3 }),
      fails: fc.nat(5).map((n) => n === 0),
    }),
    { minLength: 1, maxLength: 6 },
  );
  await fc.assert(
    fc.asyncProperty(script, async (steps) => {
      const [acquired, released, errors] = [[], [], []];
      const fail = (message) => {
        errors.push(message);
        throw new Error(message);
      };
      const act = defineStep({
        name: "act",
        summary: "",
        keys: { act: key.integer() },
        run({ act }, { defer }) {
          for (const [index, breaks] of steps[act].acquires.entries()) {
            const name = `${act}.${index}`;
            acquired.push(name);
            defer("release", () => void (released.push(name), breaks && fail(`teardown ${name}`)));
          }
          if (steps[act].fails) fail(`step ${act}`);
        },
      });
      const outcome = await run(
        steps.map((_, act) => ({ act })),
        [act],
      ).catch((error) => error);

      const last = steps.findIndex(({ fails }) => fails);
      expect(acquired).toHaveLength(
        steps.slice(0, last < 0 ? undefined : last + 1).flatMap(({ acquires }) => acquires).length,
      );
      expect(released).toEqual(acquired.toReversed());
      expect(outcome instanceof BuildFailure).toBe(errors.length > 0);
      expect(
        (outcome.problems ?? []).map(({ message }) => message.replace("could not release: ", "")),
      ).toEqual(errors);
    }),
    { numRuns: 60 },
  );
});

test("unless skips a step only when all its flags are set", async () => {
  const seen = [];
  const step = defineStep({
    name: "set",
    summary: "",
    keys: { set: key.name() },
    sets: ["a", "b"],
    run: ({ set }, { state }) => void (state.flags.add(set), seen.push(set)),
    skipped: ({ set }) => void seen.push(`not ${set}`),
  });
  await run(
    [
      { set: "a", unless: "a" },
      { set: "b", unless: ["a", "b"] },
      { set: "c", unless: ["a", "b"] },
      { set: "d", unless: [] },
    ],
    [step],
  );
  expect(seen).toEqual(["a", "b", "not c", "d"]);
});

test("a slot is shared by the steps of one build only", async () => {
  const slot = new Slot(() => []);
  const lengths = [];
  const step = defineStep({
    name: "add",
    summary: "",
    keys: { add: key.name() },
    run: ({ add }, { state }) => void lengths.push(state.get(slot).push(add)),
  });
  for (let round = 0; round < 2; round++) await run([{ add: "x" }, { add: "y" }], [step]);
  expect(lengths).toEqual([1, 2, 1, 2]);
});

test("a plugin's error gets the file, the step and the key's line", async () => {
  const step = defineStep({
    name: "fussy",
    summary: "",
    keys: { fussy: key.name(), about: key.name() },
    run() {
      throw new BuildError("no", { key: "about", hint: "try yes" });
    },
  });
  const spec = { name: "t.vmdb", text: "steps:\n  - fussy: a\n    about: b\n" };
  await expect(build({ spec, steps: [step] })).rejects.toThrow(
    "t.vmdb:3:5: step 1 (fussy): no\n    3 |     about: b\nhint: try yes",
  );
});

test("a step that ignores the signal does not hold up the teardowns", async () => {
  const controller = new AbortController();
  let released = false;
  const step = defineStep({
    name: "hang",
    summary: "",
    keys: { hang: key.name() },
    run(_, { defer }) {
      defer("release", () => void (released = true));
      controller.abort(new Error("stop"));
      return new Promise(() => {});
    },
  });
  await expect(run([{ hang: "on" }], [step], { signal: controller.signal })).rejects.toThrow(
    "step 1 (hang): stop",
  );
  expect(released).toBe(true);
});

test("a step cannot take a built-in step's name", async () => {
  const step = defineStep({ name: "echo", summary: "", keys: { echo: key.name() }, run() {} });
  await expect(run([{ echo: "a" }], [step])).rejects.toThrow("already defines");
});
