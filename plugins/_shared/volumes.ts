import { resolve } from "node:path";
import type { PlannedStep } from "vmdb2-ts";

/** The step that mounts a volume, under this tag or under another. */
export function mountStepOf(tag: unknown, steps: readonly PlannedStep[]): PlannedStep | undefined {
  return steps.find(
    ({ name, values }) => name === "mount" && [values.mount, values["fs-tag"]].includes(tag),
  );
}

/** The type of filesystem that these steps make on a volume, if they make one. */
export function plannedType(tag: unknown, steps: readonly PlannedStep[]): string | undefined {
  const tags = [tag, mountStepOf(tag, steps)?.values.mount];
  const made = steps.findLast(
    ({ name, values }) => name === "mkfs" && tags.includes(values.partition),
  );
  return made && String(made.values.mkfs);
}

/** Where in its system these steps mount a volume, and the step that mounts that system's `/`. */
export function plannedPlace(
  tag: unknown,
  steps: readonly PlannedStep[],
): { readonly path: string; readonly root: PlannedStep } | undefined {
  const step = mountStepOf(tag, steps);
  if (!step) return undefined;
  const { dirname, "mount-on": on } = step.values;
  if (typeof dirname !== "string" || on === undefined) return { path: "/", root: step };
  const parent = plannedPlace(on, steps.slice(0, steps.indexOf(step)));
  return parent && { ...parent, path: resolve(parent.path, `./${dirname}`) };
}

/** Whether two tags stand for volumes that are mounted in the same system. */
export function isSameSystem(one: unknown, other: unknown, steps: readonly PlannedStep[]): boolean {
  const root = plannedPlace(one, steps)?.root;
  return root !== undefined && root === plannedPlace(other, steps)?.root;
}
