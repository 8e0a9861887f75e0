import { existsSync } from "node:fs";
import { stat, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { digestFile } from "../host/digest.js";
import type { Host } from "../host/host.js";
import { PendingFile } from "../host/pending-file.js";
import type { Runner } from "../host/runner.js";
import { writeBmap } from "../publish/bmap.js";
import { convert } from "../publish/convert.js";
import { withoutCompression, type Delivery } from "../publish/delivery.js";
import { BuildError } from "../report/errors.js";
import type { Storage } from "../storage/storage.js";

export interface BuiltImage {
  readonly path: string;
  readonly bytes: number;
  /** What it takes on disk, since it is sparse. */
  readonly allocatedBytes: number;
}

export interface Published {
  readonly images: readonly BuiltImage[];
  /** Block maps, checksums and the SBOM. */
  readonly files: readonly string[];
}

/**
 * Gives each new image its form and then its name, and describes those changed in place too.
 * Nothing appears until all is written. `runner` is one that a signal stops.
 */
export async function publish(
  host: Host,
  runner: Runner,
  storage: Storage,
  delivery: Delivery,
  sbom?: object,
): Promise<Published> {
  const extras: PendingFile[] = [];
  const extra = async (name: string, fill: (path: string) => Promise<void>): Promise<void> => {
    const file = await PendingFile.claim(host, name);
    if (!file) throw new BuildError(`another build is writing ${name}`);
    extras.push(file);
    await file.create();
    await fill(file.temporary);
  };
  try {
    if (delivery.sbom)
      await extra(delivery.sbom, (path) => writeFile(path, `${JSON.stringify(sbom, null, 2)}\n`));
    for (const { file } of storage.images) {
      if (delivery.bmap)
        await extra(`${withoutCompression(file.path)}.bmap`, (path) =>
          writeBmap(runner, file.temporary, path, storage.backend.name === "loop"),
        );
      await convert(runner, file, delivery);
      if (delivery.checksum)
        await extra(`${file.path}.sha256`, async (path) =>
          writeFile(
            path,
            checksumLine(await digestFile(file.temporary, runner.signal), basename(file.path)),
          ),
        );
      await file.flush();
    }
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

export async function discard(host: Host, storage: Storage, keep: boolean): Promise<void> {
  for (const { file } of storage.images) {
    try {
      if (!keep || !existsSync(file.temporary)) continue;
      await file.commit(`${file.path}.failed`);
      host.info(`the unfinished image is kept as ${file.path}.failed`);
    } finally {
      await file.release();
    }
  }
}

function checksumLine(sha256: string, name: string): string {
  const escaped = name.replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
  return `${escaped === name ? "" : "\\"}${sha256}  ${escaped}\n`;
}
