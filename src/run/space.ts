import { statfs } from "node:fs/promises";
import { dirname } from "node:path";
import type { Problem } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import { isFat } from "../storage/filesystems.js";
import { tooSmall, type Mount } from "../storage/volume.js";
import { USE_LOOP } from "../storage/backend-name.js";

const NO_SPACE =
  /No space left|ENOSPC|EDQUOT|quota exceeded|enough free space|disk full|File too large/i;
const FLAG_REFUSED = /chattr: Operation not (supported|permitted) while setting flags/;
/** A disk with less free space than this counts as full. */
const NEARLY_FULL_BYTES = 1024 * 1024;
const TMPFS_MAGIC = 0x01021994;

interface Usage {
  readonly size: number;
  readonly free: number;
  readonly outOfInodes: boolean;
  readonly inMemory: boolean;
}

/**
 * Rewrites a problem that came from a lack of space, to say which disk or volume is full. Tools
 * rarely say so: under a loop device, a full host disk shows as an I/O error. `hostFiles` are the
 * files that the build writes on the host. It also adds a hint if a staged volume refused a chattr
 * flag.
 */
export async function explainSpace(
  problem: Problem,
  mounts: readonly Mount[],
  hostFiles: readonly string[],
): Promise<Problem> {
  const text = [problem.message, ...(problem.output ?? [])].join("\n");
  if (FLAG_REFUSED.test(text) && mounts.some(({ capacity }) => capacity !== undefined)) {
    const hint = `a staged volume takes only some chattr flags, and i and a only from root; ${USE_LOOP}`;
    return { ...problem, hint };
  }
  const mentionsSpace = NO_SPACE.test(text);
  const restate = (message: string, hint: string): Problem => ({
    ...problem,
    message,
    hint,
    output: [problem.message, ...(problem.output ?? [])],
  });

  for (const file of hostFiles) {
    const usage = await usageOf(dirname(file));
    // A half-written file has been removed by now, so its disk no longer looks full.
    const failedWriting = mentionsSpace && problem.message.startsWith(`writing ${file} `);
    if (usage && (usage.free < NEARLY_FULL_BYTES || failedWriting)) {
      return restate(
        `the host's disk is full at ${dirname(file)}: ${describe(usage)}`,
        "free some space there, or write to another disk",
      );
    }
  }

  const volumes = [];
  for (const mount of mounts) {
    const usage = await usageOf(mount.directory);
    if (usage)
      volumes.push({ mount, usage, freeShare: usage.outOfInodes ? 0 : usage.free / usage.size });
  }
  for (const { mount, usage } of volumes) {
    const { volume, capacity = Infinity, type } = mount;
    const used = usage.size - usage.free;
    if (!usage.inMemory || isFat(type) || used < capacity) continue;
    const { message, hint = "" } = tooSmall(volume, used, capacity);
    return restate(message, hint);
  }
  const named = volumes.findLast(
    ({ mount }) => mount.path !== "/" && text.includes(`${mount.path}/`),
  );
  const [fullest] = volumes.sort((a, b) => a.freeShare - b.freeShare);
  const suspect = mentionsSpace ? (named ?? fullest) : undefined;
  const full = fullest?.freeShare === 0 ? fullest : suspect;
  if (!full) return problem;
  const { mount, usage } = full;
  return restate(
    `the volume "${mount.volume.tag}" (${mount.path}) is full: ${describe(usage)}`,
    "make the partition, or the image, larger",
  );
}

function describe({ size, free, outOfInodes }: Usage): string {
  return `${formatBytes(free)} free of ${formatBytes(size)}${outOfInodes ? ", and no inodes left" : ""}`;
}

async function usageOf(directory: string): Promise<Usage | undefined> {
  const stats = await statfs(directory).catch(() => undefined);
  if (!stats?.blocks) return undefined;
  const { blocks, bsize, bfree, bavail, files, ffree } = stats;
  return {
    size: blocks * bsize,
    free: (process.getuid?.() === 0 ? bfree : bavail) * bsize,
    outOfInodes: files > 0 && ffree === 0,
    inMemory: stats.type === TMPFS_MAGIC,
  };
}
