import { stat, truncate } from "node:fs/promises";
import { which } from "../../../host/process/environment.js";
import type { Host } from "../../../host/host.js";
import { pack, packedSize, piecesOf, unpack } from "./btrfs-holes.js";
import {
  btrfsFeatures,
  editBtrfs,
  EXTENT_TREE,
  FILE_TREE,
  growBtrfs,
  read64,
  ROOT_ITEM,
  write64,
  type Item,
} from "../../read/btrfs/format.js";
import { mkfsCommand, type FilesystemOptions } from "../../filesystems.js";
import { compressionOf } from "../../mount-options.js";
import { sizeWithRoom } from "./btrfs-room.js";
import { BuildError } from "../../../report/errors.js";
import { totalLength, type Range } from "../ranges.js";
import { warnOfLoss, type StagedFile } from "../survey.js";
import { splitTime } from "../../times.js";
import { tooSmall, type Mount } from "../../volume.js";
import { splitDeviceNumber } from "../../../host/devices/device-number.js";
import { USE_LOOP } from "../../backend-name.js";

const TOP_INODE = 256;
const ITEM = { inode: 1, attribute: 24, entry: 96, extent: 108, extentRecord: 168 };

/** btrfs's own bit for each of the chattr flags c, S, i, a, d, A, m and D. */
const INODE_FLAGS = new Map([
  [0x4, 0x800],
  [0x8, 0x20],
  [0x10, 0x40],
  [0x20, 0x80],
  [0x40, 0x100],
  [0x80, 0x200],
  [0x400, 0x8],
  [0x10000, 0x400],
]);

/** The chattr flags that a staged btrfs volume keeps. */
export const BTRFS_FLAGS = [...INODE_FLAGS.keys()].reduce((all, flag) => all | flag);

export interface BtrfsTarget {
  /** The partition's file, which holds the same filesystem, empty. */
  readonly file: string;
  readonly size: number;
  readonly uuid: string;
  /** The volume's first mount, whose options say how to compress. */
  readonly mount: Mount;
  /** The directories that become subvolumes, as mkfs.btrfs takes them: `default:@` or `rw:@home`. */
  readonly subvolumes?: readonly string[];
  /** If set, the filesystem is made as small as it can be with this many bytes to spare. */
  readonly free?: number;
}

/** Makes a btrfs from a directory, puts in what mkfs.btrfs leaves out, and returns its size. */
export async function fillBtrfs(
  host: Host,
  format: FilesystemOptions,
  directory: string,
  files: readonly StagedFile[],
  { file, size, uuid, mount, subvolumes = [], free }: BtrfsTarget,
): Promise<number> {
  const { sectorSize, usesCrc32c, noHoles } = await btrfsFeatures(file);
  const hasOption = (pattern: RegExp): boolean =>
    (format.options ?? []).some((word) => pattern.test(word));
  const compression = compressionOf(mount.options);
  const compresses = compression !== undefined || hasOption(/^--compress/);
  const canPack = usesCrc32c && noHoles && !compresses;
  const sparse = new Map<StagedFile, Range[]>();
  for (const staged of files) {
    const pieces = piecesOf(staged, sectorSize);
    if (pieces) sparse.set(staged, pieces);
  }
  const packed = canPack
    ? chooseFilesToPack(sparse, free ?? size - storedBytes(files, sparse))
    : new Map<StagedFile, Range[]>();
  const filled = [...sparse.keys()].filter((staged) => !packed.has(staged));
  // Compressed zeros take next to no room.
  if (!compression) warnOfLoss(host, mount, "holes, which are filled with zeros", filled);
  warnOfLoss(
    host,
    mount,
    "space reserved beyond the end",
    files.filter((staged) => reservesMore(staged)),
  );

  const bytes = storedBytes(files, packed);
  if (bytes > size && !compresses) throw tooSmall(mount.volume, bytes, size);
  await pack(host, packed);
  const ours = [
    ...["-U", uuid, "--rootdir", directory],
    ...subvolumes.flatMap((subvolume) => ["--subvol", subvolume]),
    ...(compression ? ["--compress", compression] : []),
  ];
  const make = async (length: number, more: readonly string[] = []): Promise<number> => {
    await truncate(file, 0);
    await truncate(file, length);
    await host.run([...mkfsCommand(format, [...ours, ...more]), file], { label: "mkfs.btrfs" });
    return (await stat(file)).size;
  };
  // mkfs.btrfs grows the file to a generous estimate rather than fail, and can shrink it again.
  let made = free === undefined ? await make(size) : Infinity;
  if (made > size && usesCrc32c) {
    const least = await make(0, ["--shrink"]);
    made = free === undefined ? Math.max(size, least) : await sizeWithRoom(file, free);
    await growBtrfs(file, made);
  }
  if (made === Infinity) throw new BuildError("size: auto needs btrfs's usual checksum, crc32c");
  if (made > size) throw tooSmall(mount.volume, bytes, size);
  if (!usesCrc32c) {
    host.warn(
      `with these mkfs options, "${mount.volume.tag}" may lose chattr flags, device numbers, and its top directory's mode and owner`,
      USE_LOOP,
    );
    return made;
  }

  await editBtrfs(file, async (itemsOf) => {
    await amend(files, packed, itemsOf);
    const topHasAttributes = (await itemsOf(FILE_TREE)).some(
      ({ id, type }) => id === TOP_INODE && type === ITEM.attribute,
    );
    if (!topHasAttributes && (await hasAttributes(host, directory)))
      warnOfLoss(host, mount, "ACLs and extended attributes", files.slice(0, 1));
  });
  return made;
}

/** Packing wastes room on short pieces. All files together may waste a quarter of what is `free`. */
function chooseFilesToPack(
  sparse: ReadonlyMap<StagedFile, Range[]>,
  free: number,
): Map<StagedFile, Range[]> {
  let spare = Math.max(free / 4, 0);
  const chosen = new Map<StagedFile, Range[]>();
  for (const [file, pieces] of sparse) {
    const extra = Math.max(packedSize(pieces) - Number(file.stats.size), 0);
    if (extra > spare) continue;
    spare -= extra;
    chosen.set(file, pieces);
  }
  return chosen;
}

function storedBytes(
  files: readonly StagedFile[],
  packed: ReadonlyMap<StagedFile, Range[]>,
): number {
  return files.reduce((sum, file) => {
    const pieces = packed.get(file);
    return sum + (pieces ? packedSize(pieces) : Number(file.stats.size));
  }, 0);
}

function reservesMore({ allocated, stats }: StagedFile): boolean {
  const [, end = 0] = allocated.at(-1) ?? [];
  return end >= stats.size + stats.blksize;
}

async function amend(
  files: readonly StagedFile[],
  packed: ReadonlyMap<StagedFile, Range[]>,
  itemsOf: (tree: number) => Promise<Item[]>,
): Promise<void> {
  // An inode is known by its subvolume's tree and its number there.
  const entries = new Map<string, string>();
  const inodes = new Map<string, { inode: Buffer; extents: Item[] }>();
  const trees = new Set([FILE_TREE]);
  for (const tree of trees) {
    for (const item of await itemsOf(tree)) {
      const { type, data } = item;
      const id = `${tree} ${item.id}`;
      if (type === ITEM.inode) inodes.set(id, { inode: data, extents: [] });
      if (type === ITEM.extent) inodes.get(id)?.extents.push(item);
      if (type !== ITEM.entry) continue;
      const [target, isSubvolume] = [read64(data, 0), data[8] === ROOT_ITEM];
      if (isSubvolume) trees.add(target);
      const child = isSubvolume ? `${target} ${TOP_INODE}` : `${tree} ${target}`;
      entries.set(`${id}/${data.toString("latin1", 30)}`, child);
    }
  }
  const records = new Map<number, Item>();
  for (const item of packed.size > 0 ? await itemsOf(EXTENT_TREE) : [])
    if (item.type === ITEM.extentRecord) records.set(item.id, item);

  for (const file of files) {
    const id = file.names.reduce(
      (parent, name) => entries.get(`${parent}/${name}`) ?? "",
      `${FILE_TREE} ${TOP_INODE}`,
    );
    const found = inodes.get(id);
    if (!found) throw new Error(`mkfs.btrfs left out ${file.names.join("/")}`);
    writeInode(found.inode, file);
    const pieces = packed.get(file);
    if (!pieces) continue;
    unpack(pieces, found.extents, records);
    write64(found.inode, 16, file.stats.size);
    write64(found.inode, 24, totalLength(pieces));
  }
}

/** Fills in a `struct btrfs_inode_item`. */
function writeInode(inode: Buffer, { stats, flags }: StagedFile): void {
  inode.writeUInt32LE(Number(stats.uid), 44);
  inode.writeUInt32LE(Number(stats.gid), 48);
  inode.writeUInt32LE(Number(stats.mode), 52);
  // The kernel's own form of a device number differs from the one that stat gives.
  const { major, minor } = splitDeviceNumber(stats.rdev);
  write64(inode, 56, (major << 20n) | minor);
  for (const [flag, bit] of INODE_FLAGS)
    if (flags & flag) inode.writeUInt16LE(inode.readUInt16LE(64) | bit, 64);
  const { seconds, nanoseconds } = splitTime(stats.mtimeNs);
  write64(inode, 136, seconds);
  inode.writeUInt32LE(nanoseconds, 144);
}

/** Without getfattr only ACLs can be seen, by the mark that ls puts after the mode. */
async function hasAttributes(host: Host, directory: string): Promise<boolean> {
  if (!which("getfattr")) return (await host.read(["ls", "-ld", directory]))[10] === "+";
  const command = ["getfattr", "--absolute-names", "--match=^(user|trusted|system)", directory];
  return (await host.read(command)) !== "";
}
