import type { Partition } from "../host/devices/partition-table.js";
import type { Runner } from "../host/process/runner.js";
import { BuildError } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import type { Range } from "../host/devices/gpt.js";
import { probeAt } from "../host/devices/probe.js";

/** A new partition, in the terms of parted's mkpart. */
export interface PartitionOptions {
  /** primary, logical or extended on MBR; the partition's name on GPT. */
  readonly kind: string;
  /** Where it starts, in parted's units: `4MiB`, `20%`. */
  readonly start: string;
  /** Where it ends, in the same units. */
  readonly end: string;
  /** Chooses its type code, as `fat32` or `ext2` does. No filesystem is made. */
  readonly filesystem: string;
}

/** What `Disk.setEntry` changes in a partition's entry. Whatever is left out stays as it is. */
export interface PartitionEntry {
  /** Its type: a GUID on GPT, and two hexadecimal digits on msdos. */
  readonly type?: string;
  /** Its PARTUUID. Only GPT has these. */
  readonly uuid?: string;
  /** The numbers of the GPT attribute bits to set. On msdos, bit 2 stands for the boot flag. */
  readonly attributes?: readonly number[];
}

/** An image file or a block device. Steps get one from `state.disk()`. */
export interface Disk {
  /** Where it is on the host. */
  readonly path: string;
  /** Whether it is a block device. */
  readonly isDevice: boolean;
  /** Whether this build made it. */
  readonly isNew: boolean;
  /** Writes an empty partition table. */
  makeTable(type: "msdos" | "gpt"): Promise<void>;
  /** Adds a partition, and returns it as a volume that has no tag yet. */
  addPartition(options: PartitionOptions): Promise<Volume>;
  /** Sets or clears one of parted's flags, such as `boot` or `esp`, on one of its partitions. */
  setFlag(volume: Volume, flag: string, enabled: boolean): Promise<void>;
  /** Sets the type, id or attributes of one of its partitions. The host needs sfdisk. */
  setEntry(volume: Volume, entry: PartitionEntry): Promise<void>;
  /** A path to the whole disk, as a boot loader's installer needs it. */
  device(): Promise<string>;
  /** Its partitions as they are now, in order of number. */
  partitions(): Promise<Partition[]>;
  /** Where the headers and entries of its GPT are now. Both lists are empty if it has none. */
  gptRanges(): Promise<{ primary: Range[]; backup: Range[] }>;
  /** Makes the partitions usable, and returns those that can hold data, in order of number. */
  attach(): Promise<Volume[]>;
  /** @internal The volume that steps know for the partition at byte `start`. */
  volumeAt(start: number): Volume | undefined;
}

/** What blkid finds on a volume. */
export interface Filesystem {
  /** Its type, as blkid names it: `ext4`, `vfat`, `swap`, `crypto_LUKS` and so on. */
  readonly type: string;
  /** Its UUID, as fstab's `UUID=` takes it. It is empty if the type has none. */
  readonly uuid: string;
  /** Its label, if it has one. */
  readonly label?: string;
}

/** A mounted volume. Steps get one from `state.mount()` or `state.mountOf()`. */
export interface Mount {
  /** The volume that is mounted. */
  readonly volume: Volume;
  /** The type of its filesystem, as blkid names it. */
  readonly type: string;
  /** The directory on the host that holds its files. */
  readonly directory: string;
  /** Its mount point in the image, such as `/boot`. */
  readonly path: string;
  /** The mount that is the `/` of its system. Undefined if this is that mount. */
  readonly root?: Mount;
  /** The btrfs subvolume that is mounted, as its path from the top level. */
  readonly subvolume?: string;
  /** Its options, as fstab is to list them. */
  options?: readonly string[];
  /** Whether its free space is zeroed when it is unmounted. */
  readonly zeroFree: boolean;
  /** Whether a step mounted it for its own use. fstab leaves such a mount out. */
  implicit: boolean;
  /** Whether a copy of the host's resolv.conf stays in the system, if the spec gives it none. */
  keepResolvConf?: boolean;
  /**
   * The volume's size in bytes. It is set only on the staged back end, where `directory` may have
   * more room than the volume.
   */
  capacity?: number;
  /** The bytes that its erofs or squashfs filesystem takes. It is set once the volume is sealed. */
  sealedSize?: number;
}

/** What the image needs in order to open a device-mapper volume at boot. */
export interface Mapping {
  /** Whether it is an opened LUKS volume or a logical volume. */
  readonly kind: "luks" | "lvm";
  /** Its name under /dev/mapper in the booted image. */
  readonly name: string;
  /** Whether the kernel knows it by another name during the build, or not at all, as when staged. */
  readonly renamed: boolean;
  /** The volumes that hold its data: the LUKS container, or the group's physical volumes. */
  readonly parents: readonly Volume[];
}

/** Where a volume comes from: a partition has `disk` and `start`, and any other has `mapping`. */
interface Origin {
  readonly device: () => Promise<string>;
  /** The disk that it is on, if it is a partition. */
  readonly disk?: Disk;
  readonly start?: number;
  /** How the image opens it, if it is a LUKS or logical volume. */
  readonly mapping?: Mapping;
}

/** Something that can hold a filesystem: a partition, an opened LUKS volume or a logical volume. */
export class Volume {
  /** The first tag that it was given, for messages. */
  tag = "";
  /** The disk that it is on, if it is a partition. */
  readonly disk?: Disk;
  /** How the image opens it, if it is a LUKS or logical volume. */
  readonly mapping?: Mapping;

  /** @internal */
  constructor(
    private readonly runner: Runner,
    private readonly origin: Origin,
  ) {
    this.disk = origin.disk;
    this.mapping = origin.mapping;
  }

  /**
   * Returns a path at which tools on the host can reach it. On the staged back end that is a file,
   * not a block device.
   */
  device(): Promise<string> {
    return this.origin.device();
  }

  /** Its entry in the partition table, if it is a partition. */
  async partition(): Promise<Partition | undefined> {
    return (await this.disk?.partitions())?.find(({ start }) => start === this.origin.start);
  }

  /** Returns this volume, followed by the volumes that hold its data, down to the partitions. */
  stack(): Volume[] {
    return [this, ...(this.mapping?.parents.flatMap((parent) => parent.stack()) ?? [])];
  }

  /** The volume that holds its header and its encrypted data, if it is an opened LUKS volume. */
  luksContainer(): Volume | undefined {
    return this.mapping?.kind === "luks" ? this.mapping.parents[0] : undefined;
  }

  /** Whether it is a LUKS volume, or is stored on one. */
  isEncrypted(): boolean {
    return this.stack().some(({ mapping }) => mapping?.kind === "luks");
  }

  /**
   * Returns the filesystem that it holds now, if any. It looks each time, since scripts may run
   * mkfs or tune2fs too.
   */
  async probe(): Promise<Filesystem | undefined> {
    const { type, uuid = "", label } = await probeAt(this.runner, await this.device());
    return type === undefined ? undefined : { type, uuid, label };
  }

  /** Its filesystem's label, or an empty string. */
  async exactLabel(): Promise<string> {
    return (await this.probe())?.label ?? "";
  }

  /** Like `probe`, but throws if the volume holds no filesystem. */
  async filesystem(): Promise<Filesystem> {
    const found = await this.probe();
    if (found) return found;
    throw new BuildError(`"${this.tag}" holds no filesystem`, {
      hint: "make one first, with a mkfs step",
    });
  }
}

/** The error for a volume of `size` bytes that cannot hold `contents` bytes of files. */
export function tooSmall(volume: Volume, contents: number, size: number): BuildError {
  return new BuildError(
    `the volume "${volume.tag}" is too small: it has ${formatBytes(size)} for ${formatBytes(contents)} of files and the filesystem's own needs`,
    { hint: "make the partition, or the image, larger" },
  );
}
