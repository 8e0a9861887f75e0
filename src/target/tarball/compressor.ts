import { rm, writeFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { withRedirection, type Compression } from "../../host/files/compression.js";
import type { PendingFile } from "../../host/files/pending-file.js";
import type { Host } from "../../host/host.js";
import type { RunOptions } from "../../host/process/runner.js";

const GZIP = fileURLToPath(new URL("./gzip.js", import.meta.url));

export interface Compressor {
  /** Says that the archive is complete, and waits until all of it is compressed. */
  finish(): Promise<void>;
  /** Waits until nothing writes to the output any more. It never fails. */
  stop(): Promise<void>;
}

/**
 * Prepares to compress the archive that tar is about to write at `plain`. gzip is the usual format
 * and its tool is slow, so gzip.js is used instead, and begins at once.
 */
export async function startCompressor(
  host: Host,
  compression: Compression,
  plain: string,
  output: PendingFile,
): Promise<Compressor> {
  const run = async (command: readonly string[], options: RunOptions = {}): Promise<void> => {
    const redirected = withRedirection(command, plain, output.temporary);
    await host.run(redirected, { ...options, label: `writing ${output.path}` });
  };
  if (compression.tool.name !== "gzip")
    return { finish: () => run(compression.command()), stop: () => Promise.resolve() };

  // The mark is a file that is removed, since a full disk might refuse a new one.
  const mark = host.scratchPath("packing");
  for (const path of [plain, mark]) await writeFile(path, "");
  const env = { UV_THREADPOOL_SIZE: String(availableParallelism()), NODE_OPTIONS: undefined };
  const running = run([process.execPath, GZIP, mark], { env });
  running.catch(() => undefined);
  const finish = async (): Promise<void> => {
    await rm(mark, { force: true });
    await running;
  };
  return { finish, stop: () => finish().catch(() => undefined) };
}
