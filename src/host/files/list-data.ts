import type { FileHandle } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { which } from "../process/environment.js";
import { PLAIN_PERL } from "../process/perl.js";
import type { Runner } from "../process/runner.js";

const PROGRAM = fileURLToPath(new URL("./list-data.pl", import.meta.url));

/** The parts of a file of `size` bytes that are not holes; or all of it, if that cannot be told. */
export async function listData(
  runner: Runner,
  file: FileHandle,
  size: number,
): Promise<[start: number, end: number][]> {
  const options = { input: file.fd, capture: true, mayFail: true, env: PLAIN_PERL };
  const listing = which("perl") ? await runner.run(["perl", PROGRAM], options) : undefined;
  if (listing?.status !== 0) return [[0, size]];
  const runs = [...listing.stdout.matchAll(/(\d+) (\d+)/g)];
  return runs.map(([, start, end]) => [Number(start), Number(end)]);
}
