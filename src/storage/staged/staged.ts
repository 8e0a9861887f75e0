import { mkdir, open, rm, stat, truncate, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import type { Devices } from "../../host/devices/devices.js";
import type { Host } from "../../host/host.js";
import { CommandError } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import type { Backend } from "../backend.js";
import { detachWithin } from "../../host/devices/mount-table.js";
import { fitExt } from "../fit/fit-ext.js";
import { fitFat } from "../fit/fit-fat.js";
import type { FitRequest } from "../fit/fit.js";
import { compressionOf } from "../mount-options.js";
import { SFDISK } from "../sfdisk.js";
import { btrfsObstacle } from "./btrfs/abilities.js";
import { StagedVolume } from "./staged-volume.js";
import { stageFat } from "../fat/fat.js";
import { canStage, isExt, isFat, mkfsCommand, type FilesystemOptions } from "../filesystems.js";
import { BTRFS_FLAGS, fillBtrfs } from "./btrfs/fill-btrfs.js";
import { EXT_FLAGS, fillExt } from "./ext/fill-ext.js";
import { warnOfLosses } from "./staged-losses.js";
import { runMkfs } from "../mkfs.js";
import type { Seed } from "./seed.js";
import { roomFor } from "./stage-limit.js";
import { Stage } from "./stage.js";
import { survey } from "./survey.js";
import { type Disk, tooSmall, type Mount, type Volume } from "../volume.js";

const MBR_SIGNATURE_OFFSET = 440;
/** A stage for a compressed volume has room for this many times its size. */
const BEST_COMPRESSION = 8;
const NO_ROOM = /Could not allocate|No space|not enough|No free space|too small/i;

/**
 * Starts a script with $0 first on PATH. It ignores SIGXFSZ, so that a write beyond the size limit
 * fails, as on a full volume, instead of killing the writer.
 */
const START_SCRIPT = 'trap "" XFSZ; PATH=$0:$PATH; exec "$@"';

/** A partition's stand-in: a sparse file, which is copied into the image at the end. */
interface PartitionFile {
  readonly disk: Disk;
  readonly start: number;
  readonly size: number;
  readonly file: string;
  /** The same file, among the devices that the image sees. */
  readonly device: string;
  format?: FilesystemOptions;
  /** The modification time of the file when it was formatted. */
  formatted?: number;
  /**
   * Whether its filesystem was written straight into the image, so that the file need not be
   * copied.
   */
  written?: boolean;
  /** Its files, once it is mounted. */
  staged?: StagedVolume;
  /** The size of the filesystem that was made from them, if that may differ from `size`. */
  filled?: number;
}

/** Keeps a volume's files in a directory, and makes the filesystem from them at the end. It needs no devices. */
export class StagedBackend implements Backend {
  readonly name = "staged";
  private readonly disks = new Map<Disk, Promise<string>>();
  private readonly parts = new Map<string, Promise<PartitionFile>>();
  private readonly stages = new Set<Stage>();
  private reservedMemory = 0;

  constructor(
    private readonly host: Host,
    private readonly devices: () => Promise<Devices>,
    private readonly shouldKeep: () => boolean,
    private readonly fitRequestFor: (volume: Volume) => Promise<FitRequest | undefined>,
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

  async prepareScript(): Promise<string[]> {
    for (const stage of this.stages) await stage.limit.renew();
    return ["sh", "-c", START_SCRIPT, (await this.devices()).idToolsPath()];
  }

  async partitioned(disk: Disk, chosen: ReadonlySet<string>): Promise<void> {
    const { seed, host } = this;
    if (!seed) return;
    const name = basename(await this.diskDevice(disk));
    const partitions = await disk.partitions();
    if (partitions[0]?.table === "gpt") {
      const others = partitions.filter(({ uuid }) => !chosen.has(uuid));
      return host.runAll([
        [...SFDISK, "--disk-id", disk.path, seed.uuid(name)],
        ...others.map(({ number }) => [
          ...[...SFDISK, "--part-uuid", disk.path],
          ...[String(number), seed.uuid(`${name} ${number}`)],
        ]),
      ]);
    }
    const file = await open(disk.path, "r+");
    const signature = Buffer.from(seed.hex(name, 8), "hex");
    await file.write(signature, 0, 4, MBR_SIGNATURE_OFFSET).finally(() => file.close());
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
    const ids = uuid ? idOptions(type, uuid) : [];
    // An ext filesystem that is never mounted is not made again, so it needs its hash seed now.
    const fixed = uuid && isExt(type) ? ["-E", `hash_seed=${uuid}`] : [];
    const env = this.seed?.e2fsprogsEnvironment;
    await runMkfs(this.host, volume, [...mkfsCommand(format, [...ids, ...fixed]), part.file], {
      env,
    });
    part.format = format;
    part.formatted = (await stat(part.file)).mtimeMs;
    if (uuid && type === "btrfs")
      this.host.warn("btrfs is not reproducible: its tools choose ids and times of their own");
  }

  async mount(mount: Mount, uuid: string): Promise<(keep: boolean) => Promise<void>> {
    const { host, seed } = this;
    const part = await this.partOf(mount.volume);
    const { format, size } = part;
    if (!format || format.type === "swap")
      throw new BuildError(`cannot mount "${mount.volume.tag}"`);
    mount.capacity = size;
    if (isFat(format.type)) {
      const name = await this.announce(mount.volume, uuid);
      return stageFat(host, mount, part.file, { name, epoch: seed?.epoch });
    }

    const obstacle = format.type === "btrfs" && btrfsObstacle(mount);
    if (obstacle) throw new BuildError(`the staged back end cannot ${obstacle}`);
    const staged = (part.staged ??= new StagedVolume(host, mount));
    const room = compressionOf(staged.first.options) ? size * BEST_COMPRESSION : size;
    const stage = await this.stage(mount, uuid, room);
    await staged.add(mount, stage);
    return async (keep) => {
      this.stages.delete(stage);
      await stage.finish();
      if (mount !== staged.first) return detachWithin(host, mount.directory);
      try {
        if (keep) await this.fill(part, format, staged);
      } finally {
        await staged.close();
      }
    };
  }

  async stage(mount: Mount, uuid: string, room: number): Promise<Stage> {
    const name = await this.announce(mount.volume, uuid);
    const stage = await Stage.open(this.host, mount, name, room, this.reservedMemory);
    if (stage.inMemory) this.reservedMemory += roomFor(room);
    this.stages.add(stage);
    return stage;
  }

  async fit(request: FitRequest): Promise<number> {
    const { host } = this;
    const { mount } = request;
    const part = await this.partOf(mount.volume);
    if (isFat(mount.type)) {
      const file = host.scratchPath("fitted");
      const isReproducible = this.seed !== undefined;
      const size = await fitFat(host, request, { device: part.file, file, isReproducible });
      await host.run(["cp", "--sparse=always", file, part.file]);
      return size;
    }
    if (!part.staged) {
      await mkdir(mount.directory);
      const unmount = await this.mount(mount, (await mount.volume.filesystem()).uuid);
      await unmount(true);
    }
    return part.filled ?? part.size;
  }

  /** Lets the image find a volume by its UUID, and returns the path of its device there. */
  private async announce(volume: Volume, uuid: string): Promise<string> {
    const name = basename((await this.partOf(volume)).device);
    // squashfs has no UUID.
    if (uuid) await (await this.devices()).announce(name, uuid);
    return `/dev/${name}`;
  }

  private async fill(
    part: PartitionFile,
    made: FilesystemOptions,
    staged: StagedVolume,
  ): Promise<void> {
    const { host, seed } = this;
    const { first: mount, subvolumes } = staged;
    const request = await this.fitRequestFor(mount.volume);
    // A script may have changed the UUID or the label since mkfs ran.
    const { uuid } = await mount.volume.filesystem();
    const format = { ...made, label: await mount.volume.exactLabel() };
    if ((await stat(part.file)).mtimeMs !== part.formatted)
      host.warn(
        `of what a script wrote to the device of "${mount.volume.tag}", only a new label or UUID is kept`,
        "give the settings to the mkfs step, or build as root, with --backend loop",
      );
    const directory = await staged.assemble();
    const ext = isExt(format.type);
    const image = await this.diskDevice(part.disk);
    const files = survey(host, directory, seed?.epoch).then(async (found) => {
      await warnOfLosses(host, mount, found, ext ? EXT_FLAGS : BTRFS_FLAGS);
      return found;
    });
    // mkfs must wait if the survey sets times, or if reading would hide what is only reserved.
    if (seed || !staged.inMemory) await files;
    try {
      part.written = ext;
      const target = { ...part, image, uuid, mount };
      const free = request?.free;
      if (!ext)
        part.filled = await fillBtrfs(host, format, directory, await files, {
          ...target,
          subvolumes,
          free,
        });
      else if (!request) await fillExt(host, format, directory, files, target, seed);
      else {
        const file = host.scratchPath("fitted");
        part.filled = await fitExt(host, request, directory, await files, { file, uuid }, seed);
        await copyIntoImage(host, file, part);
        await rm(file);
      }
    } catch (error) {
      if (!(error instanceof CommandError && NO_ROOM.test(error.output.join()))) throw error;
      // From mke2fs, "No space" means that the host's disk is full, not the volume.
      if (ext && /No space/.test(error.output.join())) throw error;
      throw tooSmall(mount.volume, await staged.bytes(), part.size);
    }
  }

  private async partOf(volume: Volume): Promise<PartitionFile> {
    const start = (await volume.partition())?.start;
    if (!volume.disk || start === undefined)
      throw new BuildError(`"${volume.tag}" is not a partition`);
    return this.part(volume.disk, start);
  }

  private part(disk: Disk, start: number): Promise<PartitionFile> {
    const key = `${start} ${disk.path}`;
    const part =
      this.parts.get(key) ?? this.createPart(disk, start, `vmdb2-ts-part${this.parts.size}`);
    this.parts.set(key, part);
    return part;
  }

  private async createPart(disk: Disk, start: number, name: string): Promise<PartitionFile> {
    const { host } = this;
    const diskName = basename(await this.diskDevice(disk));
    const size = (await disk.partitions()).find((partition) => partition.start === start)?.size;
    if (size === undefined)
      throw new BuildError(`${disk.path} no longer has a partition at byte ${start}`);
    const file = host.scratchPath(name);
    await writeFile(file, "");
    await truncate(file, size);
    const part: PartitionFile = {
      disk,
      start,
      size,
      file,
      device: await (await this.devices()).bind(name, file),
    };
    await (await this.devices()).addPartition(name, diskName, start / 512);
    host.defer(`write the partition at byte ${start}`, async () => {
      const { blocks } = await stat(file);
      if (part.written || blocks === 0 || !this.shouldKeep()) return;
      await copyIntoImage(host, file, part);
    });
    return part;
  }
}

async function copyIntoImage(
  host: Host,
  file: string,
  { disk, start }: PartitionFile,
): Promise<void> {
  const place = [`of=${disk.path}`, `seek=${start}`, "oflag=seek_bytes", "conv=sparse,notrunc"];
  await host.run(["dd", `if=${file}`, ...place, "bs=64K", "status=none"], {
    label: `writing ${disk.path}`,
  });
}

/** The arguments with which mkfs gives a filesystem this id. FAT's has only eight digits. */
function idOptions(type: string, uuid: string): string[] {
  return isFat(type) ? ["--invariant", "-i", uuid.slice(0, 8)] : ["-U", uuid];
}

async function empty({ file, size }: PartitionFile): Promise<void> {
  await truncate(file, 0);
  await truncate(file, size);
}
