import { rename } from "node:fs/promises";
import { compressionNamed, withRedirection } from "../host/files/compression.js";
import type { PendingFile } from "../host/files/pending-file.js";
import type { Runner } from "../host/process/runner.js";
import type { Delivery } from "./delivery.js";

/** Converts and compresses a finished raw image, before it is renamed into place. */
export async function convert(
  runner: Runner,
  file: PendingFile,
  { format = "raw", compress }: Delivery,
): Promise<void> {
  const rewrite = async (command: readonly string[]): Promise<void> => {
    await file.create(file.spare);
    await runner.run(command, { label: `writing ${file.path}` });
    await rename(file.spare, file.temporary);
  };
  if (format !== "raw") {
    await rewrite(["qemu-img", "convert", "-f", "raw", "-O", format, file.temporary, file.spare]);
  }
  if (compress) {
    const compressor = compressionNamed(compress).command();
    await rewrite(withRedirection(compressor, file.temporary, file.spare));
  }
}
