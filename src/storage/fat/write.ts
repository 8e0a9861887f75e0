import { open } from "node:fs/promises";
import { BuildError } from "../../report/errors.js";
import { tooSmall, type Mount } from "../volume.js";
import { shortNames } from "./names.js";
import { childrenOf, walk, type FatNode } from "./node.js";
import { listFat, type Listing } from "./read.js";
import { encodeEntry, shortSlot, slotsFor } from "./slots.js";
import { FatTable, SLOT_BYTES } from "./table.js";

const MOST_SLOTS = 65536;
const LARGEST_FILE = 2 ** 32 - 1;

/**
 * Makes the volume, which now holds `present`, hold `top` instead. mtools cannot do this job: it
 * changes some names, refuses others that Linux takes, and misreads a FAT32 with few clusters.
 */
export async function writeFat(
  fat: FatTable,
  present: Listing,
  top: FatNode,
  mount: Mount,
): Promise<void> {
  const nodes = [top, ...[...walk(top)].map(([, node]) => node)];
  const label = present.label ?? Buffer.alloc(0);
  const kept = new Set(nodes.map(({ cluster }) => cluster));
  const freed = [...present.entries.values()]
    .filter(({ cluster }) => !kept.has(cluster))
    .flatMap(({ cluster }) => fat.chain(cluster));
  fat.free(freed);

  // Everything is allocated first, so that a volume that is too small is left as it was.
  const chains = new Map<FatNode, number[]>();
  for (const node of nodes.filter(({ cluster }) => cluster === undefined)) {
    const chain =
      node === top
        ? allocateTop(fat, top, label, mount)
        : fat.allocate(bytesOf(node, 2 * SLOT_BYTES));
    const total = (): number => nodes.reduce((sum, { size }) => sum + size, 0);
    if (!chain) throw tooSmall(mount.volume, total(), fat.size);
    chains.set(node, chain);
    node.cluster = chain[0] ?? 0;
  }

  const writeDirectory = async (directory: FatNode, head: Buffer): Promise<void> => {
    const chain = chains.get(directory) ?? [];
    const fixedArea = { offset: fat.rootOffset, length: fat.rootBytes };
    let rest = Buffer.concat([head, encodeChildren(directory)]);
    for (const { offset, length } of chain.length > 0 ? fat.extents(chain) : [fixedArea]) {
      await fat.writeAt(offset, Buffer.concat([rest], length));
      rest = rest.subarray(length);
    }
    // A subdirectory names the top directory as cluster 0, even on FAT32.
    const parent = directory === top ? 0 : (directory.cluster ?? 0);
    for (const node of childrenOf(directory)) {
      if (node.children) await writeDirectory(node, dotSlots(node, parent));
      else await copyIn(fat, node, chains.get(node) ?? []);
    }
  };
  await writeDirectory(top, label);
  await fat.save();
  const unused = mount.zeroFree ? freed.filter((cluster) => fat.isFree(cluster)) : [];
  for (const { offset, length } of fat.extents(unused))
    await fat.writeAt(offset, Buffer.alloc(length));
  await readBack(await FatTable.read(fat.file), top);
}

function allocateTop(
  fat: FatTable,
  top: FatNode,
  label: Buffer,
  { volume }: Mount,
): number[] | undefined {
  const bytes = bytesOf(top, label.length);
  if (fat.bits === 32) return fat.allocate(bytes, fat.chain(fat.rootCluster));
  if (bytes <= fat.rootBytes) return [];
  const [room, needed] = [fat.rootBytes / SLOT_BYTES, bytes / SLOT_BYTES];
  throw new BuildError(
    `the top directory of "${volume.tag}" is full: this FAT${fat.bits} has ${room} entries there, and its ${top.children?.size} names need ${needed}`,
    { hint: "move files into a subdirectory, or give mkfs the option -r ENTRIES or -F 32" },
  );
}

/** The room that a node takes. A directory starts with `headBytes` that are not its children's. */
function bytesOf({ children, size, shownPath }: FatNode, headBytes: number): number {
  if (size > LARGEST_FILE)
    throw new BuildError(`${shownPath} is too large for FAT, whose files are smaller than 4 GiB`);
  if (!children) return size;
  const slots = [...children.values()].reduce((sum, { name }) => sum + slotsFor(name), 0);
  const bytes = headBytes + slots * SLOT_BYTES;
  if (bytes <= MOST_SLOTS * SLOT_BYTES) return bytes;
  throw new BuildError(`${shownPath} has more names than a FAT directory can hold`);
}

function encodeChildren(directory: FatNode): Buffer {
  const nodes = childrenOf(directory);
  const aliases = shortNames(nodes.map(({ name }) => name));
  return Buffer.concat(
    nodes.map((node) =>
      encodeEntry({ ...node, cluster: node.cluster ?? 0 }, aliases.get(node.name) ?? ""),
    ),
  );
}

function dotSlots(directory: FatNode, parent: number): Buffer {
  return Buffer.concat([
    shortSlot({ ...directory, cluster: directory.cluster ?? 0 }, "."),
    shortSlot({ ...directory, cluster: parent }, ".."),
  ]);
}

async function copyIn(fat: FatTable, { source }: FatNode, chain: number[]): Promise<void> {
  if (!source || chain.length === 0) return;
  await using file = await open(source.path);
  for (const { offset, length } of fat.extents(chain)) {
    const bytes = Buffer.alloc(length);
    await file.read(bytes, 0, length);
    await fat.writeAt(offset, bytes);
  }
}

/** Reads the volume back, and throws if a name has changed or a file is missing. */
async function readBack(fat: FatTable, top: FatNode): Promise<void> {
  const { entries } = await listFat(fat);
  for (const [path, { size, cluster, shownPath }] of walk(top)) {
    const entry = entries.get(path);
    if (entry?.size !== size || entry.cluster !== cluster)
      throw new BuildError(`${shownPath} did not read back from FAT as it was written`);
  }
}
