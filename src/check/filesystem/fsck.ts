import { constants } from "node:fs";
import { open } from "node:fs/promises";
import { which } from "../../host/process/environment.js";
import type { Runner } from "../../host/process/runner.js";
import { hasCode } from "../../report/errors.js";
import { isExt, isFat } from "../../storage/filesystems.js";

const SHOWN_LINES = 12;

interface Checker {
  /** It changes nothing, and reads only metadata. */
  readonly command: readonly string[];
  /** The lines of its output that are no fault, even when it fails. */
  readonly harmless: RegExp;
}

/** Output that means that the host's fsck is older than the tool that made the filesystem. */
const TOO_NEW = /unsupported (option )?feature|unknown .*features|newer version of e2fsck/i;

/** fsck.fat also fails for an unusual label or a stale hint, which no reader minds. */
const HARMLESS_ON_FAT =
  /^(\s|$)|^fsck\.fat |label|free cluster summary|boot sector and its backup|mostly harmless|Leaving filesystem unchanged|: \d+ files, /i;

/** e2fsck's progress lines, and its complaints about quota counts, which mke2fs -d leaves stale. */
const HARMLESS_ON_EXT =
  /^$|^e2fsck \d|^Pass \d|still has errors|: \d+\/\d+ files|quota (warning|info)|Optimize\? no/i;

function checkerFor(type: string): Checker | undefined {
  if (isExt(type)) return { command: ["e2fsck", "-f", "-n"], harmless: HARMLESS_ON_EXT };
  if (isFat(type)) return { command: ["fsck.fat", "-n"], harmless: HARMLESS_ON_FAT };
  if (type === "btrfs") return { command: ["btrfs", "check", "--readonly"], harmless: /^(\[\d|$)/ };
  if (type === "xfs") return { command: ["xfs_repair", "-n"], harmless: /^(Phase \d|\s+- |$)/ };
  if (type === "erofs") return { command: ["fsck.erofs"], harmless: /^$/ };
  return undefined;
}

/** The faults that a read-only fsck finds. Empty if this host cannot check the filesystem. */
export async function fsck(runner: Runner, type: string, device: string): Promise<string[]> {
  const checker = checkerFor(type);
  if (!checker || !which(checker.command[0] ?? "") || (await isBusy(device))) return [];
  const lines: string[] = [];
  const { status } = await runner.run([...checker.command, device], {
    mayFail: true,
    env: { LC_ALL: "C" },
    onLine: (line) => {
      if (lines.length < 1000) lines.push(line);
      return true;
    },
  });
  if (status === 0 || lines.some((line) => TOO_NEW.test(line))) return [];
  return lines.filter((line) => !checker.harmless.test(line)).slice(0, SHOWN_LINES);
}

/**
 * Whether a device is still mounted, as a script may leave it. fsck would then report false damage.
 */
async function isBusy(device: string): Promise<boolean> {
  try {
    await (await open(device, constants.O_RDONLY | constants.O_EXCL)).close();
    return false;
  } catch (error) {
    return hasCode(error, "EBUSY");
  }
}
