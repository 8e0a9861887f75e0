import type { Runner } from "../host/process/runner.js";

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

/** Splits nanoseconds since 1970 as the kernel does, so that the fraction is never negative. */
export function splitTime(time: bigint): { seconds: bigint; nanoseconds: number } {
  const second = 1_000_000_000n;
  const fraction = ((time % second) + second) % second;
  return { seconds: (time - fraction) / second, nanoseconds: Number(fraction) };
}
