import { readFile } from "node:fs/promises";
import { messageOf, usageError } from "../report/errors.js";

/** Reads a file that the command line named. Failing to is a usage error. */
export function readText(path: string): Promise<string> {
  return readFile(path, "utf8").catch((error: unknown) => {
    throw usageError(`cannot read ${path}: ${messageOf(error)}`);
  });
}
