import { rename } from "node:fs/promises";
import { compressionNamed } from "../host/compression.js";
import type { PendingFile } from "../host/pending-file.js";
import type { Runner } from "../host/runner.js";
import type { Delivery } from "./delivery.js";

/** Turns a raw image that has no name yet into the form that was asked for. */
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
  if (compress)
    await rewrite([
      "sh",
      "-c",
      'to=$1; shift; exec "$@" <"$0" >"$to"',
      file.temporary,
      file.spare,
      ...compressionNamed(compress).command(),
    ]);
}
