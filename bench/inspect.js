// Measures inspect and diff against their limits: npm run bench:inspect -- [OLD NEW]
// Without images, it builds examples/base.vmdb twice, which needs root.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { execa } from "execa";
import { inCheckout, row } from "./support.js";

const RUNS = 3;
const MOST_MEGABYTES = 200;
const program = [process.execPath, inCheckout("dist/src/cli/main.js")];
const scratch = mkdtempSync("/var/tmp/vmdb2-ts-bench-");

async function build(name) {
  const image = join(scratch, name);
  await execa(inCheckout("vmdb2-ts"), [
    "--install-deps",
    "-o",
    image,
    inCheckout("examples/base.vmdb"),
  ]);
  return image;
}

/** Prints the median time, and the most memory that any one process took. */
async function measure(name, mostSeconds, args) {
  const figures = join(scratch, "time");
  const runs = [];
  for (let run = 0; run < RUNS; run++) {
    const timed = ["--quiet", "--format=%e %M", `--output=${figures}`, ...program, ...args];
    const { exitCode, stderr } = await execa("/usr/bin/time", timed, { reject: false });
    if (stderr || exitCode > 1) throw new Error(`${name}: ${stderr}`);
    runs.push(readFileSync(figures, "utf8").split(" ").map(Number));
  }
  const [seconds] = runs.sort(([a], [b]) => a - b)[RUNS >> 1];
  const megabytes = Math.round((Math.max(...runs.map(([, size]) => size)) * 1024) / 1e6);
  row(name, `${seconds} s`, `${megabytes} MB`, `${mostSeconds} s, ${MOST_MEGABYTES} MB`);
  if (seconds >= mostSeconds || megabytes > MOST_MEGABYTES) process.exitCode = 1;
}

try {
  const given = process.argv.slice(2).map((path) => resolve(process.env.INIT_CWD ?? ".", path));
  if (given.length !== 0 && given.length !== 2) throw new Error("give two images, or none");
  const [old, current] = given.length ? given : [await build("old.img"), await build("new.img")];
  row("Command", "Time", "Memory", "Limit");
  row("---", "---", "---", "---");
  await measure("`inspect`", 3, ["inspect", current]);
  await measure("`diff`", 20, ["diff", old, current]);
} finally {
  rmSync(scratch, { recursive: true });
}
