import { truncate } from "node:fs/promises";
import type { Partition } from "../../host/devices/partition-table.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { isExt, isFat, type FilesystemOptions } from "../filesystems.js";
import { SFDISK } from "../sfdisk.js";
import type { Disk, Mount, Volume } from "../volume.js";
import { canFit, wholeMiB, type FitRequest } from "./fit.js";
import { readStart } from "../../host/files/read-at.js";

const SECTOR = 512;
/** Offsets and lengths in an ext superblock. */
const TUNABLE = Object.values({
  reservedBlocks: [0x8, 4],
  mostMounts: [0x36, 2],
  onErrors: [0x3c, 2],
  checkInterval: [0x44, 4],
  reservedFor: [0x50, 4],
  features: [0x5c, 12],
  defaultOptions: [0x100, 4],
  mountOptions: [0x200, 64],
} as const);

/** An image that is built large, and cut down at the end to what its last partition needs. */
export class AutoSize {
  private readonly formats = new Map<Volume, { format: FilesystemOptions; settings: Buffer }>();
  private readonly mounts = new Map<Volume, Mount>();
  /** The size of the last partition's filesystem, once it has been made to fit. */
  fitted?: number;

  constructor(
    private readonly host: Host,
    private readonly disk: Disk,
    private readonly workingSize: number,
    private readonly free: number,
  ) {}

  async noteFormat(volume: Volume, format: FilesystemOptions): Promise<void> {
    this.formats.set(volume, { format, settings: await settingsOf(volume, format) });
  }

  noteMount(mount: Mount): void {
    if (!this.mounts.has(mount.volume)) this.mounts.set(mount.volume, mount);
  }

  /** What to do with a volume of this image. Undefined unless it is the last partition. */
  async requestFor(volume: Volume): Promise<FitRequest | undefined> {
    const last = lastOf(await this.disk.partitions());
    const made = this.formats.get(volume);
    if (!last || !made || this.disk.volumeAt(last.start) !== volume) return undefined;
    const { format, settings } = made;
    const { type } = await volume.filesystem();
    const isAsMade = type === format.type || (isFat(type) && isFat(format.type));
    if (!isAsMade || !canFit(type)) throw cannotFit(`holds ${type}`);
    const directory = this.host.scratchPath("unmounted");
    const unmounted = { volume, type, directory, path: "/", zeroFree: true, implicit: true };
    return {
      free: this.free,
      format: { ...format, label: await volume.exactLabel() },
      mount: this.mounts.get(volume) ?? unmounted,
      isTuned: !settings.equals(await settingsOf(volume, format)),
    };
  }

  /** Shortens the last partition to its filesystem, and the image to its partitions. */
  async cut(): Promise<void> {
    const { host, fitted } = this;
    const { path } = this.disk;
    const partitions = await this.disk.partitions();
    const last = lastOf(partitions);
    if (!last || fitted === undefined) throw cannotFit("was not formatted by a mkfs step");
    const excess = last.size - fitted;
    if (excess < 0) throw new BuildError("the files are too large for an image of size: auto");

    const extended = partitions.filter(({ role }) => role === "extended");
    const holders = last.number > 4 ? extended : [];
    for (const { number, start, size } of [last, ...holders]) {
      const input = `${start / SECTOR},${(size - excess) / SECTOR}\n`;
      await host.run([...SFDISK, "--partno", String(number), path], { input });
    }
    // The room that the spec left after the last partition stays, and holds a GPT's backup.
    const size = wholeMiB(this.workingSize - excess);
    if (last.table === "msdos") return truncate(path, size);
    // sfdisk cannot read a GPT that reaches beyond the disk, so the backup is moved twice.
    await host.run([...SFDISK, "--relocate", "gpt-bak-mini", path]);
    await truncate(path, size);
    await host.run([...SFDISK, "--relocate", "gpt-bak-std", path], { onLine: () => true });
  }
}

function lastOf(partitions: readonly Partition[]): Partition | undefined {
  return partitions
    .filter(({ role }) => role !== "extended")
    .sort((a, b) => a.start - b.start)
    .at(-1);
}

function cannotFit(reason: string): BuildError {
  return new BuildError(`its last partition ${reason}`, {
    hint: "with size: auto, that partition needs ext2, ext3, ext4, btrfs or vfat from a mkfs step",
  });
}

/** The fields of an ext superblock that tune2fs changes, and that using the filesystem does not. */
async function settingsOf(volume: Volume, { type }: FilesystemOptions): Promise<Buffer> {
  if (!isExt(type)) return Buffer.alloc(0);
  const superblock = (await readStart(await volume.device(), 2048)).subarray(1024);
  return Buffer.concat(TUNABLE.map(([at, length]) => superblock.subarray(at, at + length)));
}
