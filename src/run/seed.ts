import { digestOf } from "../host/files/digest.js";
import { sourceDateEpoch } from "../host/process/environment.js";
import { Seed } from "../storage/staged/seed.js";
import type { Plan } from "../plan/plan.js";

/**
 * The seed of a reproducible build, or undefined if SOURCE_DATE_EPOCH is not set. By default it is
 * derived from the plan, without the paths on the host, which differ between builders.
 */
export function seedFor(
  { steps, settings: { output = "" } }: Plan,
  chosen?: string,
): Seed | undefined {
  const epoch = sourceDateEpoch();
  if (epoch === undefined) return undefined;
  const withoutOutput = (value: unknown): unknown =>
    typeof value === "string" && output ? value.replaceAll(output, "") : value;
  const described = steps.map(({ name, given, definition }) => {
    const isHostPath = (key: string): boolean =>
      /^(host-|output|disk)/.test(definition.keys[key]?.shape.role ?? "");
    const portable = Object.entries(given).filter(([key]) => !isHostPath(key));
    return [name, portable.map(([key, value]) => [key, withoutOutput(value)])];
  });
  return new Seed(chosen ?? digestOf(described), epoch);
}
