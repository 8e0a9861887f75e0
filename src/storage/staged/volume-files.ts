import { open, stat, truncate, writeFile, type FileHandle } from "node:fs/promises";
import { basename } from "node:path";
import type { Devices } from "../../host/devices/devices.js";
import { writeAt } from "../../host/files/write-at.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import type { FilesystemOptions } from "../filesystems.js";
import { Volume, type Disk, type Mapping } from "../volume.js";
import { copyOut } from "./mapped/copy-out.js";
import type { StagePlace } from "./stage.js";
import type { StagedVolume } from "./staged-volume.js";
import { USE_LOOP } from "../backend-name.js";

/** Writes whole sectors of a volume into the image, through each layer that lies between. */
export type VolumeWriter = (offset: number, bytes: Buffer) => Promise<void>;

/** A volume's file: it is sparse, and is copied into the image at the end. */
export interface VolumeFile {
  /** Its ids are derived from this text in a reproducible build. */
  readonly identity: string;
  readonly size: number;
  readonly file: string;
  /** The same file, among the devices that the image sees. */
  readonly device: string;
  readonly write: VolumeWriter;
  /** Where it lies, if it is a partition. `image` is the disk among the build's devices. */
  readonly partition?: { readonly disk: Disk; readonly image: string; readonly start: number };
  /** Where its clear text is kept, if it is encrypted. */
  readonly place?: StagePlace;
  /** The LUKS volume or the volume group that it holds, in words. */
  holds?: string;
  format?: FilesystemOptions;
  /** The modification time of the file when it was formatted. */
  formatted?: number;
  /** Whether its filesystem went straight into the image, so that the file need not be copied. */
  written?: boolean;
  /** Its files, once it is mounted. */
  staged?: StagedVolume;
  /** The size of the filesystem that was made from them, if that may differ from `size`. */
  filled?: number;
}

/** The files of a staged build's volumes. Each is written into the image by a teardown. */
export class VolumeFiles {
  private readonly disks = new Map<Disk, Promise<string>>();
  private readonly partitions = new Map<string, Promise<VolumeFile>>();
  private readonly mapped = new Map<Volume, VolumeFile>();

  constructor(
    private readonly host: Host,
    private readonly devices: () => Promise<Devices>,
    private readonly shouldKeep: () => boolean,
    private readonly isMounted: (volume: Volume) => boolean,
  ) {}

  diskDevice(disk: Disk): Promise<string> {
    if (!disk.isNew)
      throw new BuildError(`the staged back end cannot change ${disk.path}, which exists`, {
        hint: USE_LOOP,
      });
    const name = `vmdb2-ts-disk${this.disks.size}`;
    const device =
      this.disks.get(disk) ?? this.devices().then((devices) => devices.bind(name, disk.path));
    this.disks.set(disk, device);
    return device;
  }

  async of(volume: Volume): Promise<VolumeFile> {
    const mapped = this.mapped.get(volume);
    if (mapped) return mapped;
    const start = (await volume.partition())?.start;
    if (!volume.disk || start === undefined)
      throw new BuildError(`"${volume.tag}" is not a partition`);
    return this.ofPartition(volume.disk, start);
  }

  ofPartition(disk: Disk, start: number): Promise<VolumeFile> {
    const key = `${start} ${disk.path}`;
    const name = `vmdb2-ts-part${this.partitions.size}`;
    const part = this.partitions.get(key) ?? this.addPartition(disk, start, name);
    this.partitions.set(key, part);
    return part;
  }

  /** Like `of`, but throws if other volumes are stored on this one. */
  async ofLeaf(volume: Volume): Promise<VolumeFile> {
    const part = await this.of(volume);
    if (part.holds) throw new BuildError(`"${volume.tag}" holds ${part.holds}`);
    return part;
  }

  /** Empties a volume for a new use. Throws if a kernel would find it busy. */
  async clear(volume: Volume): Promise<VolumeFile> {
    const part = await this.ofLeaf(volume);
    if (this.isMounted(volume)) throw new BuildError(`"${volume.tag}" is mounted`);
    await empty(part);
    part.format = undefined;
    return part;
  }

  /** Adds a LUKS or logical volume, whose sectors `write` puts on the volumes below it. */
  async addMapped(
    mapping: Omit<Mapping, "renamed">,
    layer: Pick<VolumeFile, "size" | "write" | "place">,
  ): Promise<Volume> {
    const { host } = this;
    if ([...this.mapped.keys()].some((other) => other.mapping?.name === mapping.name))
      throw new BuildError(`the image has a device /dev/mapper/${mapping.name} already`);
    const name = `vmdb2-ts-volume${this.mapped.size}`;
    const file = layer.place === "memory" ? host.scratchPath(name) : host.diskPath(name);
    const device = await this.create(name, file, layer.size);
    const devices = await this.devices();
    await devices.addVolume(name);
    await devices.link(`mapper/${mapping.name}`, name);
    const part = { ...layer, identity: `mapper/${mapping.name}`, file, device };
    const volume = new Volume(host, {
      mapping: { ...mapping, renamed: true },
      device: () => Promise.resolve(device),
    });
    this.mapped.set(volume, part);
    host.defer(`write /dev/mapper/${mapping.name}`, async () => {
      if (!this.shouldKeep()) return;
      await copyOut(host, part, part.place && { type: (await volume.probe())?.type });
    });
    return volume;
  }

  private async addPartition(disk: Disk, start: number, name: string): Promise<VolumeFile> {
    const { host } = this;
    const image = await this.diskDevice(disk);
    const size = (await disk.partitions()).find((partition) => partition.start === start)?.size;
    if (size === undefined)
      throw new BuildError(`${disk.path} no longer has a partition at byte ${start}`);
    const file = host.diskPath(name);
    let output: Promise<FileHandle> | undefined;
    const part: VolumeFile = {
      identity: `${basename(image)} at ${start}`,
      size,
      file,
      device: await this.create(name, file, size),
      partition: { disk, image, start },
      write: async (offset, bytes) =>
        writeAt(await (output ??= open(disk.path, "r+")), start + offset, bytes),
    };
    await (await this.devices()).addVolume(name, { disk: basename(image), sector: start / 512 });
    host.defer(`write the partition at byte ${start}`, async () => {
      try {
        const { blocks } = await stat(file);
        if (part.written || blocks === 0 || !this.shouldKeep()) return;
        await copyOut(host, part);
      } finally {
        await (await output)?.close();
      }
    });
    return part;
  }

  /** Makes a sparse file, and returns its path among the image's devices. */
  private async create(name: string, file: string, size: number): Promise<string> {
    await writeFile(file, "");
    await truncate(file, size);
    return (await this.devices()).bind(name, file);
  }
}

export async function empty({ file, size }: VolumeFile): Promise<void> {
  await truncate(file, 0);
  await truncate(file, size);
}
