import type { Host } from "../host/host.js";
import { readPartitions, type Partition } from "../host/partition-table.js";
import { BuildError } from "../report/errors.js";
import type { Backend } from "./backend.js";
import { Volume } from "./volume.js";

export interface PartitionOptions {
  /** primary, logical or extended on MBR; the partition's name on GPT. */
  readonly kind: string;
  /** Positions in parted's units. */
  readonly start: string;
  readonly end: string;
  readonly filesystem: string;
}

/** An image file or a block device. The arithmetic is parted's, which specs rely on. */
export class Disk {
  private readonly volumes = new Map<number, Volume>();

  /** @internal */
  constructor(
    private readonly host: Host,
    private readonly backend: Backend,
    readonly path: string,
    readonly isDevice: boolean,
    /** Whether this build made it. */
    readonly isNew: boolean,
  ) {}

  async makeTable(type: "msdos" | "gpt"): Promise<void> {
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
    await this.backend.partitioned?.(this);
    return this.volume(added);
  }

  async setFlag(volume: Volume, flag: string, enabled: boolean): Promise<void> {
    const partition = volume.disk === this ? await volume.partition() : undefined;
    if (!partition) throw new BuildError(`"${volume.tag}" is not a partition of ${this.path}`);
    await this.parted("set", String(partition.number), flag, enabled ? "on" : "off");
  }

  /** The whole disk, as a boot loader's installer needs it. */
  device(): Promise<string> {
    return this.backend.diskDevice(this);
  }

  /** Read afresh each time, since scripts may run parted too. */
  partitions(): Promise<Partition[]> {
    return readPartitions(this.host, this.path);
  }

  /** Makes the partitions usable, and returns those that can hold data, in order of number. */
  async attach(): Promise<Volume[]> {
    await this.backend.attach(this);
    const partitions = await this.partitions();
    return partitions
      .filter(({ role }) => role !== "extended")
      .map((partition) => this.volume(partition));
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

  private async parted(...command: string[]): Promise<void> {
    const onLine = (line: string): boolean => line.includes("udevadm: not found");
    await this.host.run(["parted", "--script", this.path, "--", ...command], { onLine });
  }
}
