import type { Host } from "../host/host.js";
import { readPartitions, type Partition } from "../host/devices/partition-table.js";
import { BuildError } from "../report/errors.js";
import type { Backend } from "./backend.js";
import { Volume, type Disk, type PartitionOptions } from "./volume.js";

/** A disk whose table parted writes. Specs rely on parted's own arithmetic. */
export class PartedDisk implements Disk {
  private readonly volumes = new Map<number, Volume>();

  constructor(
    private readonly host: Host,
    private readonly backend: Backend,
    readonly path: string,
    readonly isDevice: boolean,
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

  device(): Promise<string> {
    return this.backend.diskDevice(this);
  }

  /** The table is read afresh each time, since scripts may run parted too. */
  partitions(): Promise<Partition[]> {
    return readPartitions(this.host, this.path);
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

  private async parted(...command: string[]): Promise<void> {
    const onLine = (line: string): boolean => line.includes("udevadm: not found");
    await this.host.run(["parted", "--script", this.path, "--", ...command], { onLine });
  }
}
