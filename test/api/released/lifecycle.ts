import assert from "node:assert/strict";
import {
  BuildError,
  defineStep,
  key,
  rootfsFingerprint,
  ROOTFS_UNPACKED,
  Slot,
  tool,
} from "vmdb2-ts";
import type { Checker, Context, Key, Need, PlannedStep, Settings, Step } from "vmdb2-ts";

const visits = new Slot<string[]>(() => []);

function checkVisit(name: string, checker: Checker<{ visit: Key<string> }>): void {
  if (name === "error") checker.error("visit", "an error", "a hint");
  if (name === "warning") checker.warn("visit", "a warning", "a hint");
  if (name === "note") checker.note("visit", `a note after ${checker.earlier.length} step(s)`);
}

function listVisits({ state, host, defer }: Context): void {
  defer("list the visits", () => host.info(`visits: ${state.get(visits).join(", ")}`));
}

const visit = defineStep({
  name: "visit",
  summary: "Remember a name, and set a flag.",
  keys: { visit: key.name() },
  sets: ["visited", ROOTFS_UNPACKED],
  scripted: false,
  check: (values, checker) => checkVisit(values.visit, checker),
  needs: (): Need[] => [tool("sh", "dash")],
  run({ visit }, context) {
    if (visit === "failure") throw new BuildError("it failed", { hint: "a hint", key: "visit" });
    assert.deepEqual(visits.initial(), []);
    context.state.get(visits).push(visit);
    context.state.flags.add("visited").add(ROOTFS_UNPACKED);
    listVisits(context);
  },
  skipped({ visit }, { state, steps }) {
    const last: PlannedStep | undefined = steps.findLast(({ name }) => name === "visit");
    assert.ok(last);
    assert.equal(steps[last.number - 1], last);
    assert.deepEqual([last.values.visit, last.given.visit], [visit, visit]);
    assert.deepEqual(last.unless, ["rootfs_unpacked"]);
    assert.match(rootfsFingerprint(steps) ?? "", /^\w+$/);
    state.get(visits).push(`${visit} (skipped)`);
  },
});

const borrow = defineStep({
  name: "borrow",
  summary: "Take steps from another file.",
  keys: { borrow: key.name() },
  includes: ({ borrow }) => ({ file: borrow, variables: { guest: "Ada" } }),
  run: () => undefined,
});

const describe = defineStep({
  name: "describe",
  summary: "Report what the command line chose.",
  keys: { describe: key.text() },
  run(_, { settings, backend, host }) {
    const { output, image, rootfsTarball }: Settings = settings;
    host.info(JSON.stringify({ output, image, rootfsTarball, backend }));
  },
});

export const lifecycle: Step[] = [visit, borrow, describe];
