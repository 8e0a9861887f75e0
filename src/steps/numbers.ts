import type { Scalar } from "../spec/node.js";

/** A size as qemu-img reads it: binary units, rounded up to whole sectors. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ""] =
    /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])(?:i?b)?|b)?$/i.exec(text.trim()) ?? [];
  if (amount === undefined || (!unit && !Number.isInteger(Number(amount)))) return undefined;
  const power = unit ? "kmgtp".indexOf(unit.toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(amount) * 1024 ** power);
  return Number.isSafeInteger(bytes) ? Math.ceil(bytes / 512) * 512 : undefined;
}

/**
 * Reads a file mode. YAML takes `644` for a decimal number, which is rarely meant; but a spec
 * written as JSON has only decimals, and its 420 means 0644. So the more plausible reading wins,
 * and `guessed` is true if a decimal number was read as octal.
 */
export function parseMode(
  { text, value }: Scalar,
  isUmask: boolean,
): { mode: number; guessed: boolean } | undefined {
  const octal = /^(0o)?[0-7]{1,5}$/.test(text) ? parseInt(text.replace("0o", ""), 8) : undefined;
  const score = isUmask ? scoreUmask : scoreMode;
  const decimal = typeof value === "number" && /^[1-9]/.test(text);
  const guessed = decimal && octal !== undefined && score(octal) > score(value);
  const mode = typeof value === "number" && !guessed ? value : octal;
  return mode !== undefined && Number.isInteger(mode) && mode >= 0 && mode <= 0o7777
    ? { mode, guessed }
    : undefined;
}

/**
 * How plausible a mode is, from 0 to 2. In an ordinary one the owner can read, the group has no
 * more rights than the owner, and others have no more than the group.
 */
function scoreMode(mode: number): number {
  const [special, owner, group, other] = [mode >> 9, (mode >> 6) & 7, (mode >> 3) & 7, mode & 7];
  const narrows = (group & ~owner) === 0 && (other & ~group) === 0;
  if (mode > 0o7777 || owner < 4 || !narrows) return 0;
  if (special > 0 && (owner & 1) === 0) return 0;
  return [group, other].some((bits) => bits === 2 || bits === 3) ? 1 : 2;
}

/** 2 for an ordinary umask, which denies group and others nothing, writing or everything; else 0. */
function scoreUmask(mask: number): number {
  return /^[027]{1,2}$/.test(mask.toString(8)) ? 2 : 0;
}
