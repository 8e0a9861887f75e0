import { digestOf } from "../host/digest.js";
import { sourceDateEpoch } from "../host/environment.js";
import { Seed } from "../storage/seed.js";
import type { Plan } from "./plan.js";

/** By default the seed is the plan, less the names of files on the host, which differ between builders. */
export function seedFor(
  { steps, settings: { output = "" } }: Plan,
  chosen?: string,
): Seed | undefined {
  const epoch = sourceDateEpoch();
  if (epoch === undefined) return undefined;
  const described = steps.map(({ name, given, definition }) => [
    name,
    Object.entries(given)
      .filter(([at]) => !/^(host-|output|disk)/.test(definition.keys[at]?.shape.role ?? ""))
      .map(([at, value]) => [
        at,
        typeof value === "string" && output ? value.replaceAll(output, "") : value,
      ]),
  ]);
  return new Seed(chosen ?? digestOf(described), epoch);
}
