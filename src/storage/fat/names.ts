import { isUtf8 } from "node:buffer";
import { BuildError } from "../../report/errors.js";

const SHORT_NAME = /^[\w$%'`@{}~!#()&^-]{1,8}(\.[\w$%'`@{}~!#()&^-]{1,3})?$/;
const NOT_IN_SHORT_NAMES = /[^\w$%'`@{}~!#()&^-]/g;

/**
 * The form in which FAT compares names. Linux ignores final dots, and the case of ASCII letters
 * only.
 */
export function foldName(name: string): string {
  return name.replace(/\.+$/, "").replace(/[a-z]+/g, (letters) => letters.toUpperCase());
}

/** The name that Linux would store for `bytes`. Throws where Linux would refuse it. */
export function storedName(bytes: Buffer, shownPath: string): string {
  const name = bytes.toString().replace(/\.+$/, "");
  const fault = isUtf8(bytes) ? faultOf(name) : "is not UTF-8";
  if (!fault) return name;
  throw new BuildError(`FAT does not allow the name of ${JSON.stringify(shownPath)}: it ${fault}`);
}

function faultOf(name: string): string | undefined {
  const [forbidden] = /["*:<>?\\|]/.exec(name) ?? [];
  if (forbidden) return `holds '${forbidden}'`;
  if (/[^ -\uffff]/.test(name)) return "holds a control character";
  if (name.endsWith(" ")) return "ends in a space";
  return name === "" ? "is nothing but dots" : undefined;
}

/** As on Linux, only an 8.3 name in capitals is stored without a long name. */
export function needsLongName(name: string): boolean {
  return !SHORT_NAME.test(name) || name !== foldName(name);
}

/** Gives each name of a directory an 8.3 name of its own, padded to 11 characters. */
export function shortNames(names: readonly string[]): Map<string, string> {
  const result = new Map<string, string>();
  // Names that fit come first, so that no alias takes one of them.
  for (const name of names.filter((name) => SHORT_NAME.test(name)))
    result.set(name, padded(...split(name)));
  const taken = new Set(result.values());
  const lastNumbers = new Map<string, number>();
  for (const name of names.filter((name) => !result.has(name))) {
    const [base, extension] = split(name);
    const stem = padded(base.slice(0, 6), extension);
    let number = lastNumbers.get(stem) ?? 0;
    let alias;
    do {
      const tail = `~${++number}`;
      alias = padded(base.slice(0, 8 - tail.length) + tail, extension);
    } while (taken.has(alias));
    lastNumbers.set(stem, number);
    taken.add(alias);
    result.set(name, alias);
  }
  return result;
}

function split(name: string): [base: string, extension: string] {
  const trimmed = foldName(name).replace(/^[. ]+/, "");
  const dot = trimmed.includes(".") ? trimmed.lastIndexOf(".") : trimmed.length;
  const clean = (part: string): string =>
    part.replace(/[. ]/g, "").replace(NOT_IN_SHORT_NAMES, "_");
  return [clean(trimmed.slice(0, dot)), clean(trimmed.slice(dot)).slice(0, 3)];
}

function padded(base: string, extension: string): string {
  return base.padEnd(8) + extension.padEnd(3);
}
