import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { dump } from "js-yaml";
import {
  buildTest,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  leftovers,
} from "../support/index.js";
import { CACHE, stepsOf } from "./support.js";

const steps = await stepsOf("uefi.vmdb");
const numbered = steps.map((step, index) => [index + 1, Object.keys(step)[0]]);
const EARLIER = "an earlier image";

/** A step that is to be interrupted does its work; the others may come from the cache. */
function flagsFor(box, name) {
  box.write("test.img", EARLIER);
  const tarball = name === "cache-rootfs" ? ["--rootfs-tarball", "rootfs.tar.gz"] : [];
  return ["--output", "test.img", `--cache-dir=${CACHE}`, ...tarball, "test.vmdb"];
}

buildTest.for(numbered)(
  "a failure after step %i (%s) is torn down in reverse",
  async ([number], { box }) => {
    const marked = steps
      .slice(0, number)
      .flatMap((step, index) => [{ echo: "", teardown: `mark ${index}` }, step]);
    box.write("test.vmdb", dump({ steps: [...marked, { error: "injected", teardown: "" }] }));
    const { status, stdout, stderr } = await box.run(["-v", ...flagsFor(box)]);
    expect([status, stderr.match(/step \d+ \(.*/g)]).toEqual([
      1,
      [`step ${2 * number + 1} (error): injected`],
    ]);
    const order = [...stdout.matchAll(/^teardown of step (\d+)/gm)].map((match) =>
      Number(match[1]),
    );
    expect(order).toEqual(order.toSorted((a, b) => b - a));
    expect(stdout.match(/^mark \d+/gm)).toHaveLength(number);
    expect(readFileSync(box.path("test.img"), "utf8")).toBe(EARLIER);
  },
);

const STATUS = { SIGINT: 130, SIGTERM: 143, SIGHUP: 129, SIGKILL: undefined };

buildTest.for([...numbered, [0, "the teardowns"]])(
  "a signal or a kill during step %i (%s) leaves the host clean",
  async ([number, name], { box }) => {
    const busy = { debootstrap: { cache: false }, apt: { cache: false } }[name];
    const changed = steps.map((step, index) =>
      index + 1 === number ? { ...step, ...busy } : step,
    );
    // The last step keeps a quick build from ending before the signal comes.
    const last =
      number === 0
        ? [{ shell: "yes | head -c 1G >$ROOT/big", "root-fs": "root" }]
        : [inImage("sleep 60")];
    box.write("test.vmdb", dump({ steps: [...changed, ...last] }));
    // The signals that can be caught share one handler, so the steps take turns with them.
    for (const signal of [["SIGINT", "SIGTERM", "SIGHUP"][number % 3], "SIGKILL"]) {
      const flags = flagsFor(box, name);
      const running = box.start(flags);
      for await (const line of running)
        if (line.startsWith(number === 0 ? "finishing" : `[${number}/`)) {
          await sleep({ debootstrap: 8000, apt: 6000, grub: 1000, "cache-rootfs": 500 }[name] ?? 0);
          process.kill(running.pid, signal);
        }
      expect((await running).exitCode, signal).toBe(STATUS[signal]);
      await expect.poll(() => leftovers(box), { timeout: 30_000 }).toEqual([]);
      expect(readFileSync(box.path("test.img"), "utf8")).toBe(EARLIER);
    }
  },
);

buildTest("eight builds at once, five times over, all succeed", async ({ box }) => {
  const spec = box.spec([...diskSteps(), ...busyboxSteps(), inImage("echo {{ output }} >/name")]);
  const names = Array.from({ length: 8 }, (_, n) => `${n}.img`);
  for (let round = 0; round < 5; round++) {
    const outcomes = await Promise.all(names.map((name) => box.run(["--output", name, spec])));
    expect(outcomes.filter(({ status }) => status !== 0)).toEqual([]);
    expect(names.map((name) => box.image(name).read("/name").trim())).toEqual(names);
    expect(leftovers(box)).toEqual([]);
  }
});
