import { existsSync } from "node:fs";
import { open, rm, statfs } from "node:fs/promises";
import { basename } from "node:path";
import { Entries } from "../../cache/store/entries.js";
import type { Lineage } from "../../cache/lineage.js";
import { emptyManifest } from "../../cache/store/manifest.js";
import { compressionByName } from "../../host/files/compression.js";
import { digestFile } from "../../host/files/digest.js";
import { PendingFile, realTarget, sidecar } from "../../host/files/pending-file.js";
import { TAR_CREATE } from "../../host/files/tar.js";
import type { Host } from "../../host/host.js";
import { whenAllEnd } from "../../host/when-all-end.js";
import type { Tree } from "../../cache/tree/tree.js";
import type { Cache } from "../../cache/store/cache.js";
import { removeHostTraces } from "../identity/host-traces.js";
import { startCompressor, type Compressor } from "./compressor.js";
import { flagsLine } from "./tarball-flags.js";
import { tarballKey } from "../../short-cuts/tarball-lookup.js";
import { FORMAT_VERSION } from "./tarball.js";
import type { SystemParts } from "../parts.js";

const RECORD_BYTES = 10240;

/** How `Root.pack` writes a tarball. */
export interface PackOptions {
  /** Letters and digits that say what the tarball was made from. See `rootfsFingerprint`. */
  readonly fingerprint?: string;
  /** More arguments for tar. */
  readonly options: readonly string[];
}

/**
 * Writes the root and the volumes below it. The file is compressed, and appears, while later steps
 * run. Returns false if another build is writing it.
 */
export async function packTarball(
  parts: SystemParts,
  path: string,
  { fingerprint = "", options }: PackOptions,
): Promise<boolean> {
  const { host, files, tree, resolver, stepCache } = parts;
  // An earlier step of this build may still be writing it.
  if (existsSync(sidecar(await realTarget(path), "lock"))) await host.settle();
  const pending = await PendingFile.claim(host, path);
  if (!pending) return false;
  // tar must cross into the image's other volumes, so this option is dropped. Mounts such as /proc
  // are hidden from it instead.
  const own = options.filter((option) => option !== "--one-file-system");
  const compression = compressionByName(path);
  const plain = compression ? host.scratchPath("rootfs") : pending.temporary;
  let compressor: Compressor | undefined;
  const cleanUp = async (): Promise<void> => {
    await compressor?.stop();
    await rm(plain, { force: true });
    await pending.release();
  };
  try {
    const wasLent = await resolver.isLent();
    await removeHostTraces(files, resolver);
    await pending.create();
    const comment = `vmdb2-ts rootfs ${FORMAT_VERSION} ${fingerprint}${await flagsLine(tree)}`;
    const label = `--pax-option=delete=atime,delete=ctime,globexthdr.name=vmdb2-ts,comment=${comment}`;
    compressor = compression && (await startCompressor(host, compression, plain, pending));
    await archive(tree, [`--file=${plain}`, label, ...own], path);
    // With options of the spec's own, the tarball may not hold the whole tree.
    const history = own.length === 0 ? await stepCache.history() : undefined;
    const lineage = await history?.current();
    if (wasLent) await resolver.lend();
    const isSecret = tree.mountedVolumes().some(({ encrypted }) => encrypted);
    if (isSecret) host.warn(`${path} holds the files of an encrypted volume, unencrypted`);
    const cache = isSecret ? undefined : await parts.cache();
    const slowToUnpack = compression && compression.tool.name !== "zstd" ? plain : undefined;
    const packed = { compressor, cache, lineage, slowToUnpack };
    host.alongsideTeardowns(complete(host, pending, packed).finally(cleanUp));
  } catch (error) {
    await cleanUp();
    throw error;
  }
  return true;
}

async function archive(tree: Tree, options: readonly string[], name: string): Promise<void> {
  const { blocks, bfree, bsize } = await statfs(tree.directory);
  const onLine = (line: string): boolean => {
    const records = /^tar: records (\d+)$/.exec(line)?.[1];
    if (records)
      tree.host.progress({
        label: "packing",
        done: Number(records) * RECORD_BYTES,
        total: (blocks - bfree) * bsize,
      });
    return records !== undefined;
  };
  const command = [
    ...TAR_CREATE,
    "--checkpoint=1000",
    "--checkpoint-action=echo=records %u",
    ...options,
    `--directory=${tree.directory}`,
    ".",
  ];
  await tree.run(command, { onLine, label: `writing ${name}`, cwd: undefined });
}

interface Packed {
  readonly compressor?: Compressor;
  readonly cache?: Cache;
  readonly lineage?: Lineage;
  /** The uncompressed archive, if a zstd copy of it would unpack faster than the tarball. */
  readonly slowToUnpack?: string;
}

/** Compresses the tarball and gives it its name. The cache notes which tree it holds. */
async function complete(
  host: Host,
  pending: PendingFile,
  { compressor, cache, lineage, slowToUnpack }: Packed,
): Promise<void> {
  await compressor?.finish();
  if (!cache) return pending.commit();
  const portable = Object.values(lineage?.edits ?? {}).every(({ anonymised }) => !anonymised);
  const manifest = {
    ...emptyManifest(Entries.newId(), `tarball ${basename(pending.path)}`),
    lineage: portable ? lineage : undefined,
  };
  const file = await open(pending.temporary);
  const note = async (): Promise<void> => {
    const digest = await digestFile(file, host.signal).finally(() => file.close());
    await cache.add(tarballKey(digest), manifest, slowToUnpack);
  };
  await whenAllEnd([pending.commit(), note()]);
}
