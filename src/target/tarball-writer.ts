import { existsSync } from "node:fs";
import { rm, statfs } from "node:fs/promises";
import { basename } from "node:path";
import { Entries } from "../cache/entries.js";
import type { Lineage } from "../cache/lineage.js";
import { compressionByName, type Compression } from "../host/compression.js";
import { digestFile } from "../host/digest.js";
import { PendingFile, realTarget, sidecar } from "../host/pending-file.js";
import { TAR_CREATE } from "../host/tar.js";
import type { Root } from "./root.js";
import { FORMAT_VERSION, tarballKey } from "./tarball.js";

const RECORD_BYTES = 10240;

export interface PackOptions {
  /** Names what the tarball was made from; letters and digits. */
  readonly fingerprint?: string;
  /** More arguments for tar. */
  readonly options: readonly string[];
}

/**
 * Writes the root and the volumes below it. The file is compressed, and appears, while later steps
 * run. Returns false if another build is writing it.
 */
export async function packTarball(
  root: Root,
  path: string,
  { fingerprint = "", options }: PackOptions,
): Promise<boolean> {
  const { host } = root.workshop;
  // An earlier step of this build may still be writing it.
  if (existsSync(sidecar(await realTarget(path), "lock"))) await host.settle();
  const pending = await PendingFile.claim(host, path);
  if (!pending) return false;
  // Volumes are wanted, and every other mount is not; so the others are hidden instead.
  const own = options.filter((option) => option !== "--one-file-system");
  const compression = compressionByName(path);
  const plain = compression ? host.scratchPath("rootfs") : pending.temporary;
  const cleanUp = async (): Promise<void> => {
    await rm(plain, { force: true });
    await pending.release();
  };
  try {
    const wasLent = await root.resolver.isLent();
    await root.finish();
    await pending.create();
    const label = `--pax-option=delete=atime,delete=ctime,globexthdr.name=vmdb2-ts,comment=vmdb2-ts rootfs ${FORMAT_VERSION} ${fingerprint}`;
    await archive(root, [`--file=${plain}`, label, ...own], path);
    const lineage = own.length === 0 ? await (await root.history())?.current() : undefined;
    if (wasLent) await root.resolver.lend();
    host.inBackground(complete(root, pending, { plain, compression, lineage }).finally(cleanUp));
  } catch (error) {
    await cleanUp();
    throw error;
  }
  return true;
}

async function archive(root: Root, options: readonly string[], name: string): Promise<void> {
  const { blocks, bfree, bsize } = await statfs(root.directory);
  const onLine = (line: string): boolean => {
    const records = /^tar: records (\d+)$/.exec(line)?.[1];
    if (records)
      root.workshop.host.progress({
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
    `--directory=${root.directory}`,
    ".",
  ];
  await root.tree.run(command, { onLine, label: `writing ${name}`, cwd: undefined });
}

interface Packed {
  readonly plain: string;
  readonly compression?: Compression;
  readonly lineage?: Lineage;
}

/** The cache gets what the tarball holds, and a twin of it if that would unpack faster. */
async function complete(
  root: Root,
  pending: PendingFile,
  { plain, compression, lineage }: Packed,
): Promise<void> {
  const { host } = root.workshop;
  if (compression) {
    const command = [
      "sh",
      "-c",
      'to=$1; shift; exec nice "$@" <"$0" >"$to"',
      plain,
      pending.temporary,
      ...compression.command(true),
    ];
    await host.run(command, { label: `writing ${pending.path}` });
  }
  const cache = await root.workshop.cache();
  const key = cache && tarballKey(await digestFile(pending.temporary, host.signal));
  await pending.commit();
  if (!key || root.tree.sites().some(({ encrypted }) => encrypted)) return;
  const portable = Object.values(lineage?.edits ?? {}).every(({ anonymised }) => !anonymised);
  const manifest = {
    id: Entries.newId(),
    title: `tarball ${basename(pending.path)}`,
    lineage: portable ? lineage : undefined,
    ...{ ingredients: {}, used: [], overwritten: [], removed: [], omitted: [] },
  };
  await cache.add(
    key,
    manifest,
    compression && compression.tool.name !== "zstd" ? plain : undefined,
  );
}
