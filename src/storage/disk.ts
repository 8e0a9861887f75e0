import type { Host } from "../host/host.js";
import { partitionReader, type Partition } from "../host/devices/partition-table.js";
import { BuildError } from "../report/errors.js";
import type { Backend } from "./backend.js";
import { readAttributes, SFDISK, writeAttributes } from "./sfdisk.js";
import { Volume, type Disk, type PartitionEntry, type PartitionOptions } from "./volume.js";
import { bytesOf, gptAt, type Range } from "../host/devices/gpt.js";
import { withRawDisk } from "./raw-disk.js";

const LEGACY_BOOT = 2;
/** The flags of parted that are attribute bits on GPT. */
const FLAG_BITS = new Map([
  ["hidden", 0],
  ["legacy_boot", LEGACY_BOOT],
  ["no_automount", 63],
]);

/** A disk whose table parted writes. Specs rely on parted's own arithmetic. */
export class PartedDisk implements Disk {
  private readonly volumes = new Map<number, Volume>();
  private readonly chosenUuids = new Set<string>();
  /** The GPT attribute bits that `setEntry` has set, by the partition's number. */
  private readonly attributes = new Map<number, readonly number[]>();
  private readonly readTable: () => Promise<Partition[]>;

  constructor(
    private readonly host: Host,
    private readonly backend: Backend,
    readonly path: string,
    readonly isDevice: boolean,
    readonly isNew: boolean,
  ) {
    this.readTable = partitionReader(host, path);
  }

  gptRanges(): Promise<{ primary: Range[]; backup: Range[] }> {
    return withRawDisk(this.host, this, ({ file, size, sector }) => {
      const bytes = bytesOf(file.fd, size);
      // An image file does not say how large its sectors are.
      const unit = gptAt(bytes, sector, sector) ? sector : 4096;
      const primary = gptAt(bytes, unit, unit);
      const backup = primary && gptAt(bytes, primary.other, unit);
      return Promise.resolve({ primary: primary?.ranges ?? [], backup: backup?.ranges ?? [] });
    });
  }

  async makeTable(type: "msdos" | "gpt"): Promise<void> {
    this.attributes.clear();
    await this.parted("mklabel", type);
  }

  async addPartition({ kind, start, end, filesystem }: PartitionOptions): Promise<Volume> {
    const before = new Set((await this.partitions()).map((partition) => partition.start));
    // parted splits its arguments again, so a name with spaces needs quotes of its own.
    const quote = kind.includes('"') ? "'" : '"';
    const name = /^(["']).*\1$|^[^\s"']+$/.test(kind) ? kind : quote + kind + quote;
    await this.parted("mkpart", name, ...(kind === "extended" ? [] : [filesystem]), start, end);
    const added = (await this.partitions()).find((partition) => !before.has(partition.start));
    if (!added) throw new BuildError(`parted made no partition from ${start} to ${end}`);
    await this.backend.partitioned?.(this, this.chosenUuids);
    return this.volume(added);
  }

  async setFlag(volume: Volume, flag: string, enabled: boolean): Promise<void> {
    const { number } = await this.partitionOf(volume);
    const kept = this.attributes.get(number)?.filter((bit) => bit !== FLAG_BITS.get(flag));
    if (kept && !enabled) this.attributes.set(number, kept);
    await this.parted("set", String(number), flag, enabled ? "on" : "off");
  }

  async setEntry(volume: Volume, { type, uuid, attributes = [] }: PartitionEntry): Promise<void> {
    const { host, path } = this;
    const { number, table } = await this.partitionOf(volume);
    const twin = (await this.partitions()).find((other) => other.uuid === uuid?.toLowerCase());
    if (twin && twin.number !== number)
      throw new BuildError(`partition ${twin.number} of ${path} has the uuid ${twin.uuid} already`);
    if (type) await host.run([...SFDISK, "--part-type", path, String(number), type]);
    if (uuid) this.chosenUuids.add(uuid.toLowerCase());
    if (uuid) await host.run([...SFDISK, "--part-uuid", path, String(number), uuid]);
    if (table === "msdos" && attributes.includes(LEGACY_BOOT))
      await this.setFlag(volume, "boot", true);
    if (table === "msdos" || attributes.length === 0) return;
    this.attributes.set(number, [
      ...new Set([...(this.attributes.get(number) ?? []), ...attributes]),
    ]);
    await this.applyAttributes();
  }

  device(): Promise<string> {
    return this.backend.diskDevice(this);
  }

  /** The table is read afresh each time, since scripts may run parted too. */
  partitions(): Promise<Partition[]> {
    return this.readTable();
  }

  async attach(): Promise<Volume[]> {
    await this.backend.attach(this);
    const partitions = await this.partitions();
    return partitions
      .filter(({ role }) => role !== "extended")
      .map((partition) => this.volume(partition));
  }

  volumeAt(start: number): Volume | undefined {
    return this.volumes.get(start);
  }

  private volume({ start }: Partition): Volume {
    const volume =
      this.volumes.get(start) ??
      new Volume(this.host, {
        disk: this,
        start,
        device: () => this.backend.partitionDevice(this, start),
      });
    this.volumes.set(start, volume);
    return volume;
  }

  private async partitionOf(volume: Volume): Promise<Partition> {
    const partition = volume.disk === this ? await volume.partition() : undefined;
    if (partition) return partition;
    throw new BuildError(`"${volume.tag}" is not a partition of ${this.path}`);
  }

  private async applyAttributes(): Promise<void> {
    for (const [number, present] of await readAttributes(this.host, this.path)) {
      const missing = this.attributes.get(number)?.filter((bit) => !present.includes(bit)) ?? [];
      if (missing.length > 0)
        await writeAttributes(this.host, this.path, number, [...present, ...missing]);
    }
  }

  private async parted(...command: string[]): Promise<void> {
    const onLine = (line: string): boolean => line.includes("udevadm: not found");
    await this.host.run(["parted", "--script", this.path, "--", ...command], { onLine });
    // parted clears the attribute bits that it has no flag for, on every partition.
    if (this.attributes.size > 0) await this.applyAttributes();
  }
}
