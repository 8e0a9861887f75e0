import { isDirectory, listFat } from "../fat/read.js";
import { damaged, FatTable } from "../fat/table.js";
import { Content } from "./content.js";
import { addChild, makeNode, type Filesystem, type Node, type Reader } from "./tree.js";
import { requireRoom, type RawVolume } from "./volume.js";

const READ_ONLY = 0x01;

/** Reads FAT. It keeps no owners or modes, so files get those of a mount with the default options. */
export async function readFat(volume: RawVolume, image: string): Promise<Filesystem> {
  const fat = await FatTable.read(await volume.space.open(image), volume.start);
  requireRoom(volume, fat.size);
  const { entries } = await listFat(fat);
  const clusters = [0];
  const contentOf = ({ inode, size }: Node): Content => {
    let end = 0;
    const extents = fat.extents(fat.chain(clusters[inode] ?? 0)).map(({ offset, length }) => {
      end += length;
      return { offset: end - length, length, source: volume.content, position: offset };
    });
    if (end < size) throw damaged("a file has too few clusters for its size");
    return new Content(size, extents);
  };
  const reader: Reader = {
    partition: volume.partition,
    open: (files) => Promise.resolve(files.map(contentOf)),
  };

  const root = makeNode(reader, { inode: 0, mode: 0o40755, uid: 0, gid: 0, size: 0 });
  const nodes = new Map([["", root]]);
  for (const [path, entry] of entries) {
    const fileMode = entry.attributes & READ_ONLY ? 0o100555 : 0o100755;
    const mode = isDirectory(entry) ? 0o40755 : fileMode;
    const inode = clusters.push(entry.cluster) - 1;
    const node = makeNode(reader, { inode, mode, uid: 0, gid: 0, size: entry.size });
    // A broken chain should be found even if the file is never compared.
    contentOf(node);
    const parent = nodes.get(path.slice(0, path.lastIndexOf("/"))) as Node;
    addChild(parent, Buffer.from(entry.name).toString("latin1"), node);
    nodes.set(path, node);
  }
  const bootAreas = bootAreasOf(volume.content.read(0, 512), fat.bits === 32);
  const features = [`FAT${fat.bits}`];
  return { root, size: fat.size, used: fat.size - fat.freeBytes(), features, bootAreas };
}

/**
 * The reserved sectors. Left out are the id, the label and the mark of a mounted volume; and on
 * FAT32 the count of free clusters and the backups.
 */
function bootAreasOf(boot: Buffer, isFat32: boolean): [number, number][] {
  const [sector, mark] = [boot.readUInt16LE(11), isFat32 ? 65 : 37];
  const [info, backup] = [boot.readUInt16LE(48), boot.readUInt16LE(50)];
  const changing = isFat32 ? [info, backup, backup + info] : [];
  const others = Array.from({ length: boot.readUInt16LE(14) }, (_, number) => number)
    .filter((number) => number > 0 && !changing.includes(number))
    .map((number): [number, number] => [number * sector, (number + 1) * sector]);
  return [[0, mark], [mark + 17, sector], ...others];
}
