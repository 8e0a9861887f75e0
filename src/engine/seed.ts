import { digestOf } from "../host/digest.js";
import { usageError } from "../report/errors.js";
import { Seed } from "../storage/seed.js";
import type { Plan } from "./plan.js";

/** SOURCE_DATE_EPOCH, if it is set. */
export function sourceDateEpoch(): number | undefined {
  const { SOURCE_DATE_EPOCH: text } = process.env;
  if (!text) return undefined;
  if (/^\d{1,10}$/.test(text) && Number(text) < 2 ** 31) return Number(text);
  throw usageError(`SOURCE_DATE_EPOCH must be a number of seconds since 1970, not "${text}"`);
}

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
