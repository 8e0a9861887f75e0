import type { Runner } from "../host/runner.js";

/** Gives every file that is newer than `epoch` that time. */
export async function clampTimes(runner: Runner, directory: string, epoch: number): Promise<void> {
  const touch = ["touch", "--no-dereference", `--date=@${epoch}`];
  await runner.run([
    "find",
    directory,
    "-xdev",
    "-newermt",
    `@${epoch}`,
    "-exec",
    ...touch,
    "{}",
    "+",
  ]);
}
