import { existsSync } from "node:fs";
import { stat, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { digestFile } from "../host/files/digest.js";
import type { Host } from "../host/host.js";
import { PendingFile } from "../host/files/pending-file.js";
import type { Runner } from "../host/process/runner.js";
import { writeBmap } from "./bmap.js";
import { convert } from "./convert.js";
import { withoutCompression, type Delivery } from "./delivery.js";
import { BuildError } from "../report/errors.js";
import { refuseIfInUse } from "../storage/in-use.js";
import type { Storage } from "../storage/storage.js";

/** An image file that a build made or changed. */
export interface BuiltImage {
  /** Its absolute path, with symbolic links followed. */
  readonly path: string;
  /** The file's size. */
  readonly bytes: number;
  /** The space that it takes on disk, which is less than its size if it is sparse. */
  readonly allocatedBytes: number;
}

/** The files that a build hands over. */
export interface Published {
  /** The image files. Block devices are not listed. */
  readonly images: readonly BuiltImage[];
  /** The paths of the block maps, the checksums, the SBOM and what steps deliver. */
  readonly files: readonly string[];
}

/** A file that appears with the images. `fill` writes it at another path, while they are still raw. */
export interface ExtraFile {
  readonly name: string;
  readonly fill: (path: string) => Promise<void>;
}

/**
 * Converts each new image, writes its block map and checksum, and renames them all into place.
 * Nothing appears until everything is written. The result also lists the images that were changed
 * in place. `runner` must be one that a signal stops.
 */
export async function publish(
  host: Host,
  runner: Runner,
  storage: Storage,
  delivery: Delivery,
  more: readonly ExtraFile[],
): Promise<Published> {
  const extras: PendingFile[] = [];
  const writeExtra = async (name: string, fill: (path: string) => Promise<void>): Promise<void> => {
    const file = await PendingFile.claim(host, name);
    if (!file) throw new BuildError(`another build is writing ${name}`);
    extras.push(file);
    await file.create();
    await fill(file.temporary);
  };
  try {
    for (const { name, fill } of more) await writeExtra(name, fill);
    for (const { file } of storage.images) {
      if (delivery.bmap)
        await writeExtra(`${withoutCompression(file.path)}.bmap`, (path) =>
          writeBmap(runner, file.temporary, path, storage.backend.name === "loop"),
        );
      await convert(runner, file, delivery);
      if (delivery.checksum) {
        await writeExtra(`${file.path}.sha256`, async (path) => {
          const sha256 = await digestFile(file.temporary, runner.signal);
          await writeFile(path, checksumLine(sha256, basename(file.path)));
        });
      }
      await file.flush();
    }
    // Someone may have mounted or booted the earlier image while this one was built.
    for (const { file } of storage.images) await refuseIfInUse(host, file.path);
    runner.signal.throwIfAborted();
    for (const file of [...storage.images.map((image) => image.file), ...extras])
      await file.commit();
  } finally {
    for (const file of extras) await file.release();
  }

  const images = [];
  for (const { path } of storage.disks.filter(({ isDevice }) => !isDevice)) {
    const { size, blocks } = await stat(path);
    images.push({ path, bytes: size, allocatedBytes: blocks * 512 });
  }
  return { images, files: extras.map(({ path }) => path) };
}

/** Removes the new images of a failed build, or with `keep` renames each to NAME.failed. */
export async function discard(host: Host, storage: Storage, keep: boolean): Promise<void> {
  for (const { file } of storage.images) {
    try {
      if (!keep || !existsSync(file.temporary)) continue;
      await refuseIfInUse(host, `${file.path}.failed`);
      await file.commit(`${file.path}.failed`);
      host.info(`the unfinished image is kept as ${file.path}.failed`);
    } finally {
      await file.release();
    }
  }
}

/** A line as sha256sum writes it, which starts with a backslash if the name needed escapes. */
function checksumLine(sha256: string, name: string): string {
  const escaped = name.replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
  return `${escaped === name ? "" : "\\"}${sha256}  ${escaped}\n`;
}
