import type { Scalar } from "../spec/node.js";

/** A size as qemu-img reads it: binary units, rounded up to whole sectors. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ""] =
    /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])(?:i?b)?|b)?$/i.exec(text.trim()) ?? [];
  if (amount === undefined || (!unit && !Number.isInteger(Number(amount)))) return undefined;
  const bytes = Math.round(
    Number(amount) * 1024 ** (unit ? "kmgtp".indexOf(unit.toLowerCase()) + 1 : 0),
  );
  return Number.isSafeInteger(bytes) ? Math.ceil(bytes / 512) * 512 : undefined;
}

/**
 * A file mode. YAML reads `644` as decimal, which is rarely meant; but JSON writers have only
 * decimal, and their 420 is 0644. `guessed` says that a decimal number was read as octal.
 */
export function parseMode(
  { text, value }: Scalar,
  isUmask: boolean,
): { mode: number; guessed: boolean } | undefined {
  const octal = /^(0o)?[0-7]{1,5}$/.test(text) ? parseInt(text.replace("0o", ""), 8) : undefined;
  // A mask takes from each class nothing, writing, or everything.
  const usual = isUmask
    ? (mask: number): number => (/^[027]{1,2}$/.test(mask.toString(8)) ? 2 : 0)
    : plausibility;
  const decimal = typeof value === "number" && /^[1-9]/.test(text);
  const guessed = decimal && octal !== undefined && usual(octal) > usual(value) && usual(value) < 2;
  const mode = typeof value === "number" && !guessed ? value : octal;
  return mode !== undefined && Number.isInteger(mode) && mode >= 0 && mode <= 0o7777
    ? { mode, guessed }
    : undefined;
}

/** 2 for an ordinary mode: the owner can read, and nobody has more than the class before. */
function plausibility(mode: number): number {
  const [special, owner, group, other] = [mode >> 9, (mode >> 6) & 7, (mode >> 3) & 7, mode & 7];
  const narrows = (group & ~owner) === 0 && (other & ~group) === 0;
  if (mode > 0o7777 || owner < 4 || !narrows) return 0;
  if (special > 0 && (owner & 1) === 0) return 0;
  return [group, other].some((bits) => bits === 2 || bits === 3) ? 1 : 2;
}
