import { open, stat, truncate, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import type { Devices } from "../host/devices.js";
import type { Host } from "../host/host.js";
import { CommandError } from "../host/runner.js";
import { BuildError } from "../report/errors.js";
import type { Backend } from "./backend.js";
import type { Disk } from "./disk.js";
import { stageFat } from "./fat.js";
import { canStage, isExt, isFat, mkfsCommand, type FilesystemOptions } from "./filesystems.js";
import { fillExt } from "./fill-ext.js";
import type { Seed } from "./seed.js";
import { roomFor, Stage } from "./stage.js";
import { clampTimes } from "./times.js";
import { tooSmall, type Mount, type Volume } from "./volume.js";

const NO_ROOM = /Could not allocate|No space|not enough|No free space|too small/i;

/** A partition's stand-in: a sparse file, which is copied into the image at the end. */
interface Part {
  readonly disk: Disk;
  readonly start: number;
  readonly size: number;
  readonly file: string;
  /** The same file, among the devices that the image sees. */
  readonly device: string;
  format?: FilesystemOptions;
  /** Its filesystem went straight into the image. */
  written?: boolean;
}

/** Keeps a volume's files in a directory, and makes the filesystem from them at the end. It needs no devices. */
export class StagedBackend implements Backend {
  readonly name = "staged";
  private readonly disks = new Map<Disk, Promise<string>>();
  private readonly parts = new Map<string, Promise<Part>>();
  private spokenMemory = 0;

  constructor(
    private readonly host: Host,
    private readonly devices: () => Promise<Devices>,
    private readonly worthKeeping: () => boolean,
    private readonly seed?: Seed,
  ) {}

  async attach(disk: Disk): Promise<void> {
    await this.diskDevice(disk);
  }

  diskDevice(disk: Disk): Promise<string> {
    if (!disk.isNew)
      throw new BuildError(`the staged back end cannot change ${disk.path}, which exists`, {
        hint: "build as root, with --backend loop",
      });
    const name = `vmdb2-ts-disk${this.disks.size}`;
    const device =
      this.disks.get(disk) ?? this.devices().then((devices) => devices.bind(name, disk.path));
    this.disks.set(disk, device);
    return device;
  }

  async partitionDevice(disk: Disk, start: number): Promise<string> {
    return (await this.part(disk, start)).device;
  }

  async partitioned(disk: Disk): Promise<void> {
    const { seed, host } = this;
    if (!seed) return;
    const name = basename(await this.diskDevice(disk));
    const partitions = await disk.partitions();
    if (partitions[0]?.table === "gpt") {
      const sfdisk = ["sfdisk", "--quiet", "--no-reread", "--no-tell-kernel"];
      return host.runAll([
        [...sfdisk, "--disk-id", disk.path, seed.uuid(name)],
        ...partitions.map(({ number }) => [
          ...sfdisk,
          "--part-uuid",
          disk.path,
          String(number),
          seed.uuid(`${name} ${number}`),
        ]),
      ]);
    }
    const file = await open(disk.path, "r+");
    await file.write(Buffer.from(seed.hex(name, 8), "hex"), 0, 4, 440).finally(() => file.close());
  }

  async format(volume: Volume, format: FilesystemOptions): Promise<void> {
    const { type } = format;
    if (!canStage(type))
      throw new BuildError(`the staged back end cannot make ${type}`, {
        hint: "build as root, with --backend loop",
      });
    const part = await this.partOf(volume);
    await empty(part);
    const uuid = this.seed?.uuid(`${basename(await this.diskDevice(part.disk))} at ${part.start}`);
    const ids = !uuid ? [] : isFat(type) ? ["--invariant", "-i", uuid.slice(0, 8)] : ["-U", uuid];
    // An ext filesystem that is never mounted stays as it is made here.
    const fixed = uuid && isExt(type) ? ["-E", `hash_seed=${uuid}`] : [];
    const env = this.seed && { E2FSPROGS_FAKE_TIME: String(Math.max(this.seed.epoch, 1)) };
    await this.host.run([...mkfsCommand(format, [...ids, ...fixed]), part.file], { env });
    part.format = format;
    if (uuid && type === "btrfs")
      this.host.warn("btrfs is not reproducible: its tools choose ids and times of their own");
  }

  async mount(mount: Mount, uuid: string): Promise<(keep: boolean) => Promise<void>> {
    const { host, seed } = this;
    const part = await this.partOf(mount.volume);
    const { format, size } = part;
    if (!format || format.type === "swap")
      throw new BuildError(`cannot mount "${mount.volume.tag}"`);
    const name = basename(part.device);
    await (await this.devices()).announce(name, uuid);
    mount.capacity = size;
    if (isFat(format.type))
      return stageFat(host, mount, part.file, { name: `/dev/${name}`, epoch: seed?.epoch });

    const stage = await Stage.open(host, mount, `/dev/${name}`, size, this.spokenMemory);
    if (stage.inMemory) this.spokenMemory += roomFor(size);
    return async (keep) => {
      try {
        if (keep) await this.fill(part, format, stage, mount.volume);
      } finally {
        await stage.close();
      }
    };
  }

  private async fill(
    part: Part,
    format: FilesystemOptions,
    stage: Stage,
    volume: Volume,
  ): Promise<void> {
    const { host, seed } = this;
    const { uuid } = await volume.filesystem();
    if (seed) await clampTimes(host, stage.directory, seed.epoch);
    try {
      if (isExt(format.type)) {
        part.written = true;
        await fillExt(
          host,
          format,
          stage.directory,
          { ...part, image: await this.diskDevice(part.disk), uuid },
          seed,
        );
        return;
      }
      const { mode, uid, gid } = await stat(stage.directory);
      if (mode !== 0o40755 || uid + gid > 0)
        host.warn(
          `mkfs.btrfs may not keep the mode and owner of the top directory of "${volume.tag}"`,
        );
      await empty(part);
      await host.run(
        [...mkfsCommand(format, ["-U", uuid, "--rootdir", stage.directory]), part.file],
        { label: "mkfs.btrfs" },
      );
      // It grows the file rather than fail.
      if ((await stat(part.file)).size <= part.size) return;
    } catch (error) {
      if (!(error instanceof CommandError && NO_ROOM.test(error.output.join()))) throw error;
      // The host's disk gives the same complaint.
      if (isExt(format.type) && /No space/.test(error.output.join())) throw error;
    }
    throw tooSmall(volume, await stage.bytes(), part.size);
  }

  private async partOf(volume: Volume): Promise<Part> {
    const start = (await volume.partition())?.start;
    if (!volume.disk || start === undefined)
      throw new BuildError(`"${volume.tag}" is not a partition`);
    return this.part(volume.disk, start);
  }

  private part(disk: Disk, start: number): Promise<Part> {
    const key = `${start} ${disk.path}`;
    const part =
      this.parts.get(key) ?? this.createPart(disk, start, `vmdb2-ts-part${this.parts.size}`);
    this.parts.set(key, part);
    return part;
  }

  private async createPart(disk: Disk, start: number, name: string): Promise<Part> {
    const { host } = this;
    await this.diskDevice(disk);
    const size = (await disk.partitions()).find((partition) => partition.start === start)?.size;
    if (size === undefined)
      throw new BuildError(`${disk.path} no longer has a partition at byte ${start}`);
    const file = host.scratchPath(name);
    await writeFile(file, "");
    await truncate(file, size);
    const part: Part = {
      disk,
      start,
      size,
      file,
      device: await (await this.devices()).bind(name, file),
    };
    host.defer(`write the partition at byte ${start}`, async () => {
      const { blocks } = await stat(file);
      if (part.written || blocks === 0 || !this.worthKeeping()) return;
      const copy = [
        "dd",
        `if=${file}`,
        `of=${disk.path}`,
        "bs=64K",
        `seek=${start}`,
        "oflag=seek_bytes",
        "conv=sparse,notrunc",
        "status=none",
      ];
      await host.run(copy, { label: `writing ${disk.path}` });
    });
    return part;
  }
}

async function empty({ file, size }: Part): Promise<void> {
  await truncate(file, 0);
  await truncate(file, size);
}
