import type { Checker, Fact, Keys } from "vmdb2-ts";

export function describePartition({ tag, step }: Fact<"partition">): string {
  return tag === undefined ? `the partition of step ${step.number}` : `the partition "${tag}"`;
}

/** Reports that an earlier step has mounted the volume under `key`, which is an error if both are sure to run. */
export function reportMounted(
  checker: Checker<Keys>,
  key: string,
  mounts: readonly Fact<"mount">[],
  hint: string,
): void {
  const { step } = mounts.find((mount) => mount.step.unless.length === 0) ?? mounts.at(-1) ?? {};
  if (!step) return;
  const isError = [step, checker.step].every(({ unless }) => unless.length === 0);
  const tag = String(checker.step.values[key]);
  const message = `"${tag}" ${isError ? "is" : "may be"} already mounted, from the ${step.name} step on line ${step.line ?? 0}`;
  checker[isError ? "error" : "warn"](key, message, hint);
}
