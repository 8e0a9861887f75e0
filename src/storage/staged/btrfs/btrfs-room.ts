import { stat } from "node:fs/promises";
import { wholeMiB, MiB } from "../../fit/fit.js";
import { editBtrfs, EXTENT_TREE, read64 } from "../../read/btrfs/format.js";

const BLOCK_GROUP_TREE = 11;
const BLOCK_GROUP_ITEM = 192;
const [DATA, METADATA] = [1, 4];
/** The kernel keeps this much metadata room for itself, and calls the filesystem full without it. */
const KERNEL_RESERVE = 16 * MiB;
/** A metadata chunk that the kernel adds takes a tenth of the device, and is stored twice. */
const NEW_CHUNK_SHARE = 0.2;

/** The size to which a btrfs, made with `--shrink`, must grow for `free` bytes to be available. */
export async function sizeWithRoom(path: string, free: number): Promise<number> {
  const room = { data: 0, metadata: 0 };
  await editBtrfs(path, async (itemsOf) => {
    const items = [...(await itemsOf(EXTENT_TREE)), ...(await itemsOf(BLOCK_GROUP_TREE))];
    for (const { key, data } of items.filter(({ type }) => type === BLOCK_GROUP_ITEM)) {
      const unused = read64(key, 9) - read64(data, 0);
      const flags = read64(data, 16);
      if (flags & DATA) room.data += unused;
      else if (flags & METADATA) room.metadata += unused;
    }
  });
  // New data needs metadata too, mostly for its checksums.
  const lacksMetadata = room.metadata < KERNEL_RESERVE + free / 256;
  const size = (await stat(path)).size + Math.max(free * 1.01 + 2 * MiB - room.data, 0);
  const forMetadata = Math.min((size * NEW_CHUNK_SHARE) / (1 - NEW_CHUNK_SHARE), 512 * MiB);
  return wholeMiB(size + (lacksMetadata ? forMetadata : 0));
}
