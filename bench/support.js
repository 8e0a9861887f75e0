// What the benchmarks of whole builds share.
import { fileURLToPath } from "node:url";
import { execa } from "execa";
import { hostMirror } from "../dist/src/host/machine/mirror.js";
import { Runner } from "../dist/src/host/process/runner.js";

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
