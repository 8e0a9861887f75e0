import type { Host } from "../../host/host.js";
import { subtract } from "./ranges.js";
import { warnOfLoss, type StagedFile } from "./survey.js";
import type { Mount } from "../volume.js";
import { readStart } from "../../host/files/read-at.js";

/** The flags that chattr can set. The others say how the host stores a file. */
const SETTABLE_FLAGS = 0x6283c4ff;

/** Warns of what the filesystem that is made from a stage will lack. */
export async function warnOfLosses(
  host: Host,
  mount: Mount,
  files: readonly StagedFile[],
  keptFlags: number,
): Promise<void> {
  const flagged = files.filter(({ flags }) => flags & SETTABLE_FLAGS & ~keptFlags);
  warnOfLoss(host, mount, "some chattr flags", flagged);

  for (const file of files) {
    const hasHoles = subtract([0, Number(file.stats.size)], file.allocated).length > 0;
    // A host that compresses, as ZFS does, turns written zeros into holes.
    if (hasHoles && (await isSwap(file)))
      warnOfLoss(host, mount, "its use as swap, since it has holes", [file]);
    else if (mount.type === "btrfs" && (await isSwap(file)))
      warnOfLoss(host, mount, "its use as swap, which needs chattr +C", [file]);
  }
}

async function isSwap({ stats, hasZeros, hostPath }: StagedFile): Promise<boolean> {
  // The first block of a swap file is zeros.
  if (!stats.isFile() || !hasZeros) return false;
  return (await readStart(hostPath, 4096)).toString("latin1").endsWith("SWAPSPACE2");
}
