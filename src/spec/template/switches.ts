/** The boolean that a word such as "yes" or "off" stands for. Undefined for any other value. */
export function parseSwitch(value: unknown): boolean | undefined {
  if (typeof value !== "string") return undefined;
  if (/^(true|yes|y|on|1)$/i.test(value)) return true;
  return /^(false|no|n|off|0)$/i.test(value) ? false : undefined;
}
