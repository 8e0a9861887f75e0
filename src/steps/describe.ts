import type { Key } from "./key.js";
import type { Step } from "./step.js";

/** The rows of a step's key table: key, type, default and meaning, in Markdown. */
export function keyTable({ keys }: Step): string[][] {
  return Object.entries(keys).map(([name, key]) => {
    const { type, description = "", aliases = [], formerNames = [] } = key.shape;
    const others = [
      ...aliases.map((alias) => `Also spelt \`${alias}\`.`),
      ...formerNames.map((old) => `Formerly \`${old}\`.`),
    ];
    return [`\`${name}\``, type, describeDefault(key), [description, ...others].join(" ")];
  });
}

function describeDefault({ shape: { fallback, show } }: Key<unknown>): string {
  if (!fallback) return "required";
  const { value } = fallback;
  if (value === undefined || ["[]", "{}"].includes(JSON.stringify(value))) return "";
  if (show) return `\`${show(value as never)}\``;
  if (Array.isArray(value)) return `\`${value.join(" ")}\``;
  return `\`${typeof value === "string" ? value : JSON.stringify(value)}\``;
}
