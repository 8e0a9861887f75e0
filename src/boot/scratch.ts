import { openSync, unlinkSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { Workspace } from "../storage/read/workspace.js";

/** Gives `work` temporary files, which are removed afterwards. */
export function withScratch<T>(work: (space: Workspace) => Promise<T>): Promise<T> {
  return Workspace.use(new AbortController().signal, work);
}

/** Returns a path to a file that lasts just as long as this process, even if that is killed. */
export async function keepOpen(path: string, contents: Buffer): Promise<string> {
  await writeFile(path, contents);
  const descriptor = openSync(path, "r");
  unlinkSync(path);
  return `/proc/${process.pid}/fd/${descriptor}`;
}
