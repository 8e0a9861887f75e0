import { lstat, mkdir, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Host } from "../../host/host.js";
import { withFat } from "./fat.js";
import { foldName } from "./names.js";
import type { FatNode } from "./node.js";
import { extractFat, isDirectory, listFat, type Listing } from "./read.js";
import { DIRECTORY } from "./slots.js";
import { writeFat } from "./write.js";
import { mkfsCommand } from "../filesystems.js";
import { emptyFile, lostLoader, smallestSize, textOf, type FitRequest } from "../fit/fit.js";

const TOO_SMALL = /too (small|few)|not enough|less th[ae]n/i;
const USUAL_CLUSTER = 4096;

/**
 * Makes the smallest FAT that holds the files of the one on `device` with `free` bytes to spare, in
 * `file`. Returns its size.
 */
export async function fitFat(
  host: Host,
  { format, free, mount }: FitRequest,
  { device, file, isReproducible }: { device: string; file: string; isReproducible: boolean },
): Promise<number> {
  const directory = host.scratchPath("fat-files");
  await mkdir(directory);
  const listing = await withFat(device, async (fat) => {
    const found = await listFat(fat);
    await extractFat(fat, found, directory);
    return found;
  });
  const entries = [...listing.entries.values()];
  if (entries.some(({ name }) => name.toLowerCase() === "ldlinux.sys"))
    throw lostLoader(mount.volume);
  const { uuid } = await mount.volume.filesystem();
  const ids = [...(isReproducible ? ["--invariant"] : []), "-i", uuid.replace("-", "")];
  const guess = entries.reduce((sum, { size }) => sum + size + USUAL_CLUSTER / 2, free);

  const size = await smallestSize(guess, free, async (tried) => {
    await emptyFile(file, tried);
    try {
      const { output } = await host.run([...mkfsCommand(format, ids), file]);
      // mkfs.fat only warns of a FAT32 with too few clusters, which firmware would misread.
      if (TOO_SMALL.test(output.join())) return undefined;
      return await withFat(file, async (fat) => {
        await writeFat(
          fat,
          await listFat(fat),
          await nodesOf(listing, directory, mount.path),
          mount,
        );
        return fat.freeBytes();
      });
    } catch (error) {
      if (TOO_SMALL.test(textOf(error))) return undefined;
      throw error;
    }
  });
  await rm(directory, { recursive: true });
  return size;
}

/** The top directory of a volume, whose files have been extracted to `directory`. */
async function nodesOf(
  { entries }: Listing,
  directory: string,
  shownPath: string,
): Promise<FatNode> {
  const top = { name: "", shownPath, attributes: DIRECTORY, size: 0, time: 0, children: new Map() };
  const nodes = new Map<string, FatNode>([["/", top]]);
  for (const [name, entry] of entries) {
    const path = join(directory, name);
    const node = {
      ...entry,
      cluster: undefined,
      shownPath: join(shownPath, name),
      source: { path, stats: await lstat(path, { bigint: true }) },
      children: isDirectory(entry) ? new Map<string, FatNode>() : undefined,
    };
    nodes.set(name, node);
    nodes.get(dirname(name))?.children?.set(foldName(entry.name), node);
  }
  return top;
}
