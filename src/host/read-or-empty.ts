import { readFileSync } from "node:fs";

/** The text of a file that a host may lack or hide, such as one in /proc or /sys. */
export function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}
