import { unescapeOctal } from "./mount-table.js";

/** The fields of a line of fstab or crypttab. A comment has none. */
export function fields(line: string): string[] {
  const found = /^\s*#/.test(line) ? [] : (line.match(/(?:"[^"]*"|[^ \t\r])+/g) ?? []);
  return found.map((field) => unescapeOctal(field.replace(/=(["'])(.*)\1$/, "=$2")));
}
