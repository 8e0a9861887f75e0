import type { Disk } from "./disk.js";
import type { FilesystemOptions } from "./filesystems.js";
import type { Mount, Volume } from "./volume.js";

export type BackendName = "loop" | "staged";

/** How volumes are reached. Steps never see which back end they run on. */
export interface Backend {
  readonly name: BackendName;
  /** Makes the partitions of a disk usable, or brings them up to date. */
  attach(disk: Disk): Promise<void>;
  /** Told after each new partition. */
  partitioned?(disk: Disk): Promise<void>;
  diskDevice(disk: Disk): Promise<string>;
  /** A path to the bytes of the partition that begins at `start`. */
  partitionDevice(disk: Disk, start: number): Promise<string>;
  format(volume: Volume, options: FilesystemOptions): Promise<void>;
  /** Returns what completes the volume and unmounts it; it is told whether the build is good. */
  mount(mount: Mount, uuid: string): Promise<(keep: boolean) => Promise<void>>;
}
