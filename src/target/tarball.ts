import { readFileSync } from "node:fs";
import { open, statfs, type FileHandle } from "node:fs/promises";
import { relative } from "node:path";
import type { Host } from "../host/host.js";
import { mountsWithin } from "../host/mount-table.js";
import { PendingFile } from "../host/pending-file.js";
import { CommandError } from "../host/runner.js";
import { tool, type Tool } from "../host/tools.js";
import { BuildError } from "../report/errors.js";
import { compressionByContent, compressionByName } from "./compression.js";
import { withoutOutwardLinks } from "./outward-links.js";
import type { Root } from "./root.js";

/** Stored in a pax comment, which other readers of the tarball pass over. */
const FORMAT_VERSION = 1;
const LABEL = /comment=vmdb2-ts rootfs (\d+) (\w*)\n/;
const RECORD_BYTES = 10240;

/** Owners go by number: the host's names for them are not the image's. */
export const KEEP_EVERYTHING = [
  "--numeric-owner",
  "--acls",
  "--xattrs",
  "--xattrs-include=*",
  "--xattrs-exclude=security.selinux",
];

const DAMAGE =
  /unexpected (end|EOF)|premature end|corrupt|crc|checksum|invalid compressed|not look like a tar|Skipping to next header|Child returned|integrity|not in gzip/i;

export function tarballTools(path: string | undefined): Tool[] {
  const compression = path === undefined ? undefined : compressionByName(path);
  return path === undefined ? [] : [tool("tar"), ...(compression ? [compression.tool] : [])];
}

/** The fingerprint that `packTarball` stored; undefined if another program made the tarball. */
export async function tarballFingerprint(host: Host, path: string): Promise<string | undefined> {
  return withTarball(path, async (file, decompress) => {
    const command = [
      "sh",
      "-c",
      '"$@" 2>/dev/null | head -c 1024',
      "sh",
      ...(decompress ? [...decompress, "-d"] : ["cat"]),
    ];
    const [, version, fingerprint] = LABEL.exec(await host.read(command, { input: file.fd })) ?? [];
    if (Number(version) > FORMAT_VERSION) {
      throw new BuildError(`${path} was made by a newer vmdb2-ts`, {
        hint: "upgrade, or delete the tarball",
      });
    }
    return fingerprint;
  });
}

export async function unpackTarball(root: Root, path: string): Promise<void> {
  const { host } = root.workshop;
  const damaged = (output?: readonly string[]): BuildError =>
    new BuildError(`the tarball ${path} is damaged`, {
      output,
      hint: "delete it, and the next build makes it again",
    });

  await withTarball(path, async (file, decompress) => {
    const { size } = await file.stat();
    // tar accepts a plain archive that was cut off between two members.
    if (!decompress && !(await endsProperly(file, size))) throw damaged();
    const command = [
      "tar",
      "--extract",
      "--file=-",
      "--same-permissions",
      "--same-owner",
      "--warning=no-timestamp",
      ...KEEP_EVERYTHING,
    ];
    if (decompress) command.push(`--use-compress-program=${decompress.join(" ")}`);
    const timer = setInterval(() => {
      const done = Number(
        /^pos:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${file.fd}`, "utf8"))?.[1],
      );
      host.progress({ label: "unpacking", done, total: size });
    }, 200);
    try {
      await withoutOutwardLinks(host, root.directory, async () => {
        await host.run(command, {
          input: file.fd,
          cwd: root.directory,
          label: `unpacking ${path}`,
        });
      });
    } catch (error) {
      if (!(error instanceof CommandError) || /No space left/.test(error.output.join()))
        throw error;
      throw DAMAGE.test(error.output.join()) ? damaged(error.output) : error;
    } finally {
      clearInterval(timer);
    }
  });
  await root.resolver.replaceCopy();
}

export interface PackOptions {
  /** Names what the tarball was made from; letters and digits. */
  readonly fingerprint?: string;
  /** More arguments for tar. */
  readonly options: readonly string[];
}

/** Writes the root and the volumes below it. Returns false if another build is writing the file. */
export async function packTarball(
  root: Root,
  path: string,
  { fingerprint = "", options }: PackOptions,
): Promise<boolean> {
  const { host } = root.workshop;
  const pending = await PendingFile.claim(host, path);
  if (!pending) return false;
  const wasLent = await root.resolver.isLent();
  try {
    await root.finish();
    await pending.create();
    const total = await usedBytes(root);
    const onLine = (line: string): boolean => {
      const records = /^tar: records (\d+)$/.exec(line)?.[1];
      if (records) host.progress({ label: "packing", done: Number(records) * RECORD_BYTES, total });
      return records !== undefined;
    };
    const compress = compressionByName(path)?.command().join(" ");
    const command = [
      ...[
        "tar",
        "--create",
        `--file=${pending.temporary}`,
        "--force-local",
        "--sparse",
        "--format=pax",
        ...KEEP_EVERYTHING,
      ],
      `--pax-option=delete=atime,delete=ctime,globexthdr.name=vmdb2-ts,comment=vmdb2-ts rootfs ${FORMAT_VERSION} ${fingerprint}`,
      ...["--checkpoint=1000", "--checkpoint-action=echo=records %u"],
      ...(compress ? [`--use-compress-program=${compress}`] : []),
      // Volumes are wanted, and every other mount is not; so the mounts are named instead.
      ...options.filter((option) => option !== "--one-file-system"),
      ...[
        "--anchored",
        ...foreignMounts(root).map((mount) => `--exclude=./${mount.replace(/[[*?\\]/g, "\\$&")}/*`),
      ],
      ...[`--directory=${root.directory}`, "."],
    ];
    await host.run(command, { onLine, label: `writing ${path}` });
    await pending.commit();
  } finally {
    await pending.release();
  }
  if (wasLent) await root.resolver.lend();
  return true;
}

/** Mounts below the root that are not the image's volumes, relative to it. */
export function foreignMounts(root: Root): string[] {
  const volumes = root.workshop.volumeDirectories();
  const paths = mountsWithin(root.directory)
    .map(({ path }) => path)
    .filter((path) => !volumes.includes(path));
  return [...new Set(paths)].map((path) => relative(root.directory, path));
}

async function usedBytes(root: Root): Promise<number> {
  const { blocks, bfree, bsize } = await statfs(root.directory);
  return (blocks - bfree) * bsize;
}

/** The contents decide the compression, since tarballs get renamed. */
async function withTarball<T>(
  path: string,
  use: (file: FileHandle, decompress?: string[]) => Promise<T>,
): Promise<T> {
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(8), 0, 8, 0);
    return await use(file, compressionByContent(buffer)?.command());
  } finally {
    await file.close();
  }
}

async function endsProperly(file: FileHandle, size: number): Promise<boolean> {
  if (size < 1024 || size % 512 !== 0) return false;
  const { buffer } = await file.read(Buffer.alloc(1024), 0, 1024, size - 1024);
  return buffer.every((byte) => byte === 0);
}
