import type { Step } from "./step.js";

/** Whether a spec may write a key of this name in the step. */
export function takesKey({ keys }: Step, written: string): boolean {
  return Object.entries(keys).some(([name, key]) => key.spellings(name).includes(written));
}

/** The keys by which a spec picks the step. */
export function namesOf({ name, keys }: Step): string[] {
  return keys[name]?.spellings(name) ?? [];
}
