// What the benchmarks of whole builds share.
import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { hostMirror } from "../dist/src/host/machine/mirror.js";
import { Runner } from "../dist/src/host/process/runner.js";
import { removeTree } from "../dist/src/host/devices/mount-table.js";

export const inCheckout = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

export const install = (...packages) => execa(inCheckout("scripts/install-packages"), packages);

export const mirror = await hostMirror(new Runner());

export async function seconds(work) {
  await execa("sync");
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** Prints a row of a Markdown table. */
export const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);

/** Prints the head of a Markdown table. */
export function head(...cells) {
  console.log();
  row(...cells);
  row(...cells.map(() => "---"));
}

export const shown = (time) => `${time.toFixed(1)} s`;

/** A time, and a ratio that goes with it. */
export const withRatio = (time, ratio) => `${shown(time)} (${ratio.toFixed(ratio < 2 ? 2 : 1)}×)`;

export async function median(work) {
  const repeats = Number(process.env.REPEATS ?? 3);
  const times = [];
  for (let round = 0; round < repeats; round++) times.push(await work());
  return times.sort((a, b) => a - b)[repeats >> 1];
}

/** Gives `work` a new directory, and removes it afterwards. */
export async function inNewDirectory(work) {
  const directory = mkdtempSync("/var/tmp/vmdb2-ts-bench-");
  try {
    return await work(directory);
  } finally {
    await removeTree(directory);
  }
}

let builds = 0;

/** A host name that no earlier build had, which changes a spec's script. */
export const newName = () => `host${++builds}`;

/** Times one build with the cache in `directory`. */
export function timeBuild(directory, spec, variables = {}, ...flags) {
  rmSync(join(directory, "test.img"), { force: true });
  const all = Object.entries({ mirror, name: newName(), ...variables });
  const values = [
    "--output=test.img",
    "--cache-dir=cache",
    ...flags,
    ...all.map(([name, value]) => `--variable=${name}=${value}`),
  ];
  return seconds(() => execa(inCheckout("vmdb2-ts"), [...values, spec], { cwd: directory }));
}
