import type { Host } from "../../host/host.js";
import { mountAt } from "../../host/devices/mount-table.js";
import { BuildError } from "../../report/errors.js";
import { formatBytes } from "../../report/units.js";
import type { Storage } from "../../storage/storage.js";
import type { Disk, Mount, Volume } from "../../storage/volume.js";
import { BoundaryWatcher } from "./boundary.js";
import { probeAt } from "../../host/devices/probe.js";
import { clip, includes, totalBytes } from "./ranges.js";
import { withRawDisk, type RawDisk } from "../../storage/raw-disk.js";
import { Snapshot } from "./snapshot.js";
import { inspectTable } from "./table.js";
import { countWrites } from "./write-counter.js";
import type { Range } from "../../host/devices/gpt.js";

/**
 * The start of a partition, which holds the superblock or the FAT. A tool that edits a filesystem
 * writes here.
 */
const HEAD_BYTES = 128 * 1024;
/**
 * A smaller write is not taken for a boot loader, since it may be a partition table that was later
 * replaced.
 */
const SMALLEST_LOADER = 32 * 1024;

const OVERLAP_HINT =
  "start the partition after the boot loader's end, or give the loader a partition without a filesystem; --no-verify skips this check";
const TABLE_HINT =
  "give dd conv=notrunc, and keep clear of bytes 446 to 511 and of a GPT's first and last 17 KiB; a loader at 8 KiB needs an msdos table; --no-verify skips this check";

/** A partition that holds a filesystem of this build, while a script runs. */
interface Guarded extends Range {
  readonly volume: Volume;
  readonly boundary?: BoundaryWatcher;
  /** The bytes that have been written to it in the proper way, through its own device. */
  readonly written: () => Promise<number>;
}

/**
 * Catches scripts that write over a disk's table or filesystems. It compares the disk before and
 * after each script, since the filesystem may later hide the damage by overwriting the loader.
 */
export class OverwriteCheck {
  /** What scripts have changed on each disk. */
  private readonly changes = new Map<Disk, Range[]>();
  /** The disks whose table was whole before some script. An existing image's may never have been. */
  private readonly wholeTables = new Set<Disk>();

  constructor(
    private readonly host: Host,
    private readonly storage: Storage,
    private readonly filesystems: ReadonlySet<Volume>,
  ) {}

  /** Runs a script, and throws if it did damage. */
  async watch(script: () => Promise<void>, disks = this.storage.disks): Promise<void> {
    const [disk, ...others] = disks;
    if (!disk) return script();
    await withRawDisk(this.host, disk, (raw) =>
      this.watchDisk(disk, raw, () => this.watch(script, others)),
    );
  }

  /** Throws if a new filesystem on this volume would overwrite a loader that a script has written. */
  async beforeFormat(volume: Volume): Promise<void> {
    for (const below of volume.stack()) {
      const changes = below.disk && this.changes.get(below.disk);
      const partition = changes && !this.partitionsInUse().has(below) && (await below.partition());
      if (!partition) continue;
      const bounds = { start: partition.start, end: partition.start + partition.size };
      const inside = clip(changes, bounds);
      const runsIn = changes.some(
        ({ start, end }) => start < bounds.start && bounds.start < end && end < bounds.end,
      );
      if (runsIn || (!touchesHead(inside, bounds) && totalBytes(inside) >= SMALLEST_LOADER))
        throw overlap("an earlier script", below, bounds, inside);
    }
  }

  /** Throws if a table is left damaged, which was whole before some script. */
  async finish(): Promise<void> {
    for (const disk of this.wholeTables) {
      const { fault, backupFault } = await withRawDisk(this.host, disk, inspectTable);
      const found = fault ?? backupFault;
      if (found) throw damagedTable("a script", disk, found);
    }
  }

  private async watchDisk(disk: Disk, raw: RawDisk, script: () => Promise<void>): Promise<void> {
    const table = await inspectTable(raw);
    if (table.fault) return script();
    if (!table.backupFault) this.wholeTables.add(disk);

    const guarded = await this.guard(disk, raw, table.partitions);
    let snapshot;
    try {
      snapshot = await Snapshot.take(this.host, raw, table.partitions);
      await script();
      // This flushes what the script wrote to the whole loop device.
      if (guarded.length > 0) await disk.device();
    } catch (error) {
      for (const { boundary } of guarded) boundary?.stop();
      throw error;
    }
    const crossed = guarded.filter(({ boundary }) => boundary?.stop());

    await withRawDisk(this.host, disk, async (now) => {
      const kept = await this.checkTable(disk, now, guarded);
      const changes = await snapshot.changes(now);
      for (const partition of kept)
        await this.checkPartition(disk, partition, changes, crossed.includes(partition));
      this.changes.set(disk, [...(this.changes.get(disk) ?? []), ...changes]);
    });
  }

  private async guard(disk: Disk, raw: RawDisk, partitions: readonly Range[]): Promise<Guarded[]> {
    const ours = [...this.partitionsInUse()].flatMap((volume) => {
      const bounds = partitions.find(({ start }) => disk.volumeAt(start) === volume);
      return bounds ? [{ ...bounds, volume }] : [];
    });
    if (ours.length === 0) return [];

    // Flush the filesystems first, so that their pending writes do not hide those of the script.
    for (const { directory, volume } of this.storage.mounts.filter((mount) => this.isLive(mount)))
      await this.host.run(["sync", "--file-system", directory], {
        label: `writing "${volume.tag}"`,
      });
    const device = this.isStaged ? undefined : await disk.device();
    const guarded = [];
    for (const partition of ours) {
      const { start } = partition;
      const written = device ? await countWrites(device, start) : () => Promise.resolve(0);
      const boundary =
        start === 0 || includes(ours, start - 1) ? undefined : new BoundaryWatcher(raw.file, start);
      guarded.push({ ...partition, written, boundary });
    }
    return guarded;
  }

  /** Returns the guarded partitions that the table still has, within their old and new bounds. */
  private async checkTable(disk: Disk, raw: RawDisk, guarded: Guarded[]): Promise<Guarded[]> {
    const { fault, partitions } = await inspectTable(raw);
    // With no filesystem at stake, a later step may still make a new table.
    if (fault && guarded.length > 0) throw damagedTable("the script", disk, fault);
    const kept = [];
    for (const partition of guarded) {
      const { start, end, volume } = partition;
      const now = partitions.find((entry) => entry.start === start);
      if (now) kept.push(Object.assign(partition, { end: Math.min(end, now.end) }));
      else if (this.mountsOn(volume).some(({ directory }) => mountAt(directory)))
        throw damagedTable("the script", disk, `the partition "${volume.tag}" is gone`);
    }
    return kept;
  }

  private async checkPartition(
    disk: Disk,
    partition: Guarded,
    changes: readonly Range[],
    crossed: boolean,
  ): Promise<void> {
    const { volume, start, boundary } = partition;
    const inside = clip(changes, partition);
    const written = await partition.written();
    const isForeign = totalBytes(inside) > written;
    // Where the filesystem wrote too, the changes do not show how far the script went.
    if (crossed || (isForeign && !(await this.isEdit(disk, partition, inside))))
      throw overlap("the script", volume, partition, written === 0 ? inside : []);
    if (boundary && written > 0 && includes(changes, start - 1))
      this.host.warn(
        `the script wrote right up to the partition "${volume.tag}", and may have run into it`,
        "leave a gap between the boot loader and the partition",
      );
  }

  /**
   * Whether a tool edited an unmounted filesystem through the image file, as `mcopy -i IMAGE@@1M`
   * does.
   */
  private async isEdit(disk: Disk, partition: Guarded, inside: readonly Range[]): Promise<boolean> {
    // The staged back end would overwrite that work at the end.
    if (this.isStaged || this.mountsOn(partition.volume).some((mount) => this.isLive(mount)))
      return false;
    if (!touchesHead(inside, partition)) return false;
    return (await probeAt(this.host, disk.path, partition)).type !== undefined;
  }

  private get isStaged(): boolean {
    return this.storage.backend.name === "staged";
  }

  /** Whether the kernel has the filesystem itself mounted, and not a stage. */
  private isLive({ directory, type }: Mount): boolean {
    return mountAt(directory)?.type === type;
  }

  private mountsOn(partition: Volume): Mount[] {
    return this.storage.mounts.filter(({ volume }) => volume.stack().includes(partition));
  }

  private partitionsInUse(): Set<Volume> {
    return new Set([...this.filesystems].flatMap((volume) => volume.stack()));
  }
}

function touchesHead(changes: readonly Range[], { start }: Range): boolean {
  return clip(changes, { start, end: start + HEAD_BYTES }).length > 0;
}

function overlap(who: string, volume: Volume, bounds: Range, inside: readonly Range[]): BuildError {
  const last = inside.at(-1);
  const reach = last ? `, and the write reaches byte ${last.end} (${formatBytes(last.end)})` : "";
  return new BuildError(
    `${who} overwrote part of the partition "${volume.tag}": it starts at ${formatBytes(bounds.start)}${reach}`,
    { hint: OVERLAP_HINT },
  );
}

function damagedTable(who: string, { path }: Disk, fault: string): BuildError {
  return new BuildError(`${who} damaged the partition table of ${path}: ${fault}`, {
    hint: TABLE_HINT,
  });
}
