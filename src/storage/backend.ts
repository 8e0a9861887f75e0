import type { BackendName } from "./backend-name.js";
import type { FilesystemOptions } from "./filesystems.js";
import type { FitRequest } from "./fit/fit.js";
import type { LuksOptions, Lvm } from "./mapped.js";
import type { Stage } from "./staged/stage.js";
import type { Disk, Mount, Volume } from "./volume.js";

/** How volumes are reached. Steps never see which back end they run on. */
export interface Backend {
  readonly name: BackendName;
  readonly lvm: Lvm;
  /** Makes the partitions of a disk usable, or brings them up to date. */
  attach(disk: Disk): Promise<void>;
  /** Is called after each partition is added. `chosen` holds the PARTUUIDs that must stay. */
  partitioned?(disk: Disk, chosen: ReadonlySet<string>): Promise<void>;
  /** Readies the volumes for a script, and returns a command that is to start it, if any. */
  prepareScript?(): Promise<string[]>;
  diskDevice(disk: Disk): Promise<string>;
  /** A path to the bytes of the partition that begins at `start`. */
  partitionDevice(disk: Disk, start: number): Promise<string>;
  /** Formats `parent` as LUKS2, and returns the volume inside, which is usable until teardown. */
  encrypt(parent: Volume, options: LuksOptions): Promise<Volume>;
  format(volume: Volume, options: FilesystemOptions): Promise<void>;
  /**
   * Mounts a volume, and returns the function that unmounts it. With `keep`, that completes the
   * volume first.
   */
  mount(mount: Mount, uuid: string): Promise<(keep: boolean) => Promise<void>>;
  /**
   * Mounts a stage with `room` bytes in place of a volume, under its device's name. The caller
   * makes the filesystem, and closes the stage.
   */
  stage(mount: Mount, uuid: string, room: number): Promise<Stage>;
  /**
   * Makes an unmounted volume's filesystem as small as it can be with `free` bytes to spare, unless
   * that was done when it was unmounted. Returns its size.
   */
  fit(request: FitRequest): Promise<number>;
}
