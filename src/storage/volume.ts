import type { Partition } from "../host/partition-table.js";
import type { Runner } from "../host/runner.js";
import { BuildError } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import type { Disk } from "./disk.js";

export interface Filesystem {
  /** As blkid names it: ext4, vfat, swap, crypto_LUKS... */
  readonly type: string;
  readonly uuid: string;
  readonly label?: string;
}

export interface Mount {
  readonly volume: Volume;
  /** Its filesystem, as blkid names it. */
  readonly type: string;
  /** Where it is on the host. */
  readonly directory: string;
  /** Where it is in the image. */
  readonly path: string;
  /** The mount that is `/` for this one; undefined if it is `/` itself. */
  readonly root?: Mount;
  readonly zeroFree: boolean;
  /** Mounted for a step's own use, not at the spec's request, and so left out of fstab. */
  implicit: boolean;
  /** The volume's size, if the directory only stands in for it and may hold more. */
  capacity?: number;
}

/** What the image needs in order to open a device-mapper volume at boot. */
export interface Mapping {
  readonly kind: "luks" | "lvm";
  /** Its name under /dev/mapper in the booted image. */
  readonly name: string;
  /** Whether the kernel knows it by another name during the build. */
  readonly renamed: boolean;
  readonly parents: readonly Volume[];
}

interface Origin {
  readonly device: () => Promise<string>;
  readonly disk?: Disk;
  readonly start?: number;
  readonly mapping?: Mapping;
}

/** Something that can hold a filesystem: a partition, an opened LUKS volume or a logical volume. */
export class Volume {
  /** The first tag that it was given, for messages. */
  tag = "";
  readonly disk?: Disk;
  readonly mapping?: Mapping;

  /** @internal */
  constructor(
    private readonly runner: Runner,
    private readonly origin: Origin,
  ) {
    this.disk = origin.disk;
    this.mapping = origin.mapping;
  }

  /** A path at which tools on the host can reach it. */
  device(): Promise<string> {
    return this.origin.device();
  }

  /** Its entry in the partition table, if it is a partition. */
  async partition(): Promise<Partition | undefined> {
    return (await this.disk?.partitions())?.find(({ start }) => start === this.origin.start);
  }

  /** This volume, and then all that it rests on. */
  stack(): Volume[] {
    return [this, ...(this.mapping?.parents.flatMap((parent) => parent.stack()) ?? [])];
  }

  isEncrypted(): boolean {
    return this.stack().some(({ mapping }) => mapping?.kind === "luks");
  }

  /** What it holds now. Probed each time, since scripts may run mkfs or tune2fs too. */
  async probe(): Promise<Filesystem | undefined> {
    const command = ["blkid", "--probe", "--output", "export", await this.device()];
    const listing = await this.runner.read(command, { mayFail: true });
    const field = (name: string): string | undefined =>
      new RegExp(`^${name}=(.*)$`, "m").exec(listing)?.[1]?.replace(/\\(.)/g, "$1");
    const type = field("TYPE");
    return type === undefined
      ? undefined
      : { type, uuid: field("UUID") ?? "", label: field("LABEL") };
  }

  /** Like `probe`, where a filesystem must be there. */
  async filesystem(): Promise<Filesystem> {
    const found = await this.probe();
    if (found) return found;
    throw new BuildError(`"${this.tag}" holds no filesystem`, {
      hint: "make one first, with a mkfs step",
    });
  }
}

export function tooSmall(volume: Volume, contents: number, size: number): BuildError {
  return new BuildError(
    `the volume "${volume.tag}" is too small: it has ${formatBytes(size)} for ${formatBytes(contents)} of files and the filesystem's own needs`,
    { hint: "make the partition, or the image, larger" },
  );
}
