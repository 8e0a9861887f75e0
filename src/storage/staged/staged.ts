import { mkdir, open, rm, stat } from "node:fs/promises";
import { basename } from "node:path";
import type { Devices } from "../../host/devices/devices.js";
import type { Host } from "../../host/host.js";
import { CommandError } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import type { Backend } from "../backend.js";
import { detachWithin } from "../../host/devices/mount-table.js";
import { fitExt, stagedContents } from "./ext/fit-ext.js";
import { fitFat } from "../fat/fit-fat.js";
import type { FitRequest } from "../fit/fit.js";
import { compressionOf } from "../mount-options.js";
import { SFDISK } from "../sfdisk.js";
import { btrfsObstacle } from "./btrfs/abilities.js";
import { StagedVolume } from "./staged-volume.js";
import { stageFat } from "../fat/fat.js";
import { canStage, isExt, isFat, mkfsCommand, type FilesystemOptions } from "../filesystems.js";
import { BTRFS_FLAGS, fillBtrfs } from "./btrfs/fill-btrfs.js";
import { checkSizes } from "./check-sizes.js";
import { LAZY_ZEROS } from "./ext/ext-ranges.js";
import { EXT_FLAGS, fillExt, withExtended } from "./ext/fill-ext.js";
import type { LuksOptions, Lvm } from "../mapped.js";
import { placeClearText } from "./mapped/clear-text.js";
import { stageLuks } from "./mapped/luks.js";
import { StagedLvm } from "./mapped/lvm.js";
import { warnOfLosses } from "./staged-losses.js";
import { runMkfs } from "../mkfs.js";
import type { Seed } from "./seed.js";
import { BEST_COMPRESSION } from "./stage-limit.js";
import { Stage, StageMemory } from "./stage.js";
import { survey, warnOfLoss } from "./survey.js";
import { empty, VolumeFiles, type VolumeFile } from "./volume-files.js";
import { type Disk, tooSmall, type Mount, type Volume } from "../volume.js";
import { USE_LOOP } from "../backend-name.js";
import { copyOut } from "./mapped/copy-out.js";

const MBR_SIGNATURE_OFFSET = 440;
const NO_ROOM = /Could not allocate|No space|not enough|No free space|too small/i;

/**
 * Starts a script with $0 first on PATH. It ignores SIGXFSZ, so that a write beyond the size limit
 * fails, as on a full volume, instead of killing the writer.
 */
const START_SCRIPT = 'trap "" XFSZ; PATH=$0:$PATH; exec "$@"';

interface StorageView {
  fitRequestFor(volume: Volume): Promise<FitRequest | undefined>;
  isMounted(volume: Volume): boolean;
}

/** Keeps a volume's files in a directory, and makes the filesystem from them at the end. It needs no devices. */
export class StagedBackend implements Backend {
  readonly name = "staged";
  readonly lvm: Lvm;
  private readonly files: VolumeFiles;
  private readonly stages = new Set<Stage>();
  private readonly memory = new StageMemory();

  constructor(
    private readonly host: Host,
    private readonly devices: () => Promise<Devices>,
    shouldKeep: () => boolean,
    private readonly storage: () => StorageView,
    private readonly seed?: Seed,
  ) {
    this.files = new VolumeFiles(host, devices, shouldKeep, (volume) =>
      storage().isMounted(volume),
    );
    this.lvm = new StagedLvm(this.files, devices, seed);
  }

  async attach(disk: Disk): Promise<void> {
    await this.diskDevice(disk);
  }

  diskDevice(disk: Disk): Promise<string> {
    return this.files.diskDevice(disk);
  }

  async partitionDevice(disk: Disk, start: number): Promise<string> {
    return (await this.files.ofPartition(disk, start)).device;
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

  async encrypt(parent: Volume, options: LuksOptions): Promise<Volume> {
    const { host, files, memory } = this;
    const container = await files.of(parent);
    const place =
      container.place ?? (await placeClearText(host, memory, options.name, container.size));
    const volume = await stageLuks(host, files, parent, options, place);
    await this.announce(parent, (await parent.filesystem()).uuid);
    if (this.seed) host.warn("LUKS is not reproducible: its keys and salts are random");
    return volume;
  }

  async format(volume: Volume, asked: FilesystemOptions): Promise<void> {
    const { type } = asked;
    if (!canStage(type))
      throw new BuildError(`the staged back end cannot make ${type}`, {
        hint: USE_LOOP,
      });
    const part = await this.files.clear(volume);
    const isLazy = isExt(type) && volume.isEncrypted();
    const format = isLazy
      ? { ...asked, options: withExtended(asked.options ?? [], LAZY_ZEROS) }
      : asked;
    const uuid = this.seed?.uuid(part.identity);
    const ids = uuid ? idOptions(type, uuid) : [];
    const plain = mkfsCommand(format, ids);
    // An ext filesystem that is never mounted is not made again, so it needs its hash seed now.
    const command = uuid && isExt(type) ? withExtended(plain, [`hash_seed=${uuid}`]) : plain;
    const env = this.seed?.e2fsprogsEnvironment;
    await runMkfs(this.host, volume, [...command, part.file], { env });
    part.format = format;
    part.formatted = (await stat(part.file)).mtimeMs;
    if (uuid && type === "btrfs")
      this.host.warn("btrfs is not reproducible: its tools choose ids and times of their own");
  }

  async mount(mount: Mount, uuid: string): Promise<(keep: boolean) => Promise<void>> {
    const { host, seed } = this;
    const part = await this.files.of(mount.volume);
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
    const part = await this.files.ofLeaf(mount.volume);
    const stage = await Stage.open(this.host, mount, name, room, part.place ?? this.memory);
    this.stages.add(stage);
    return stage;
  }

  async fit(request: FitRequest): Promise<number> {
    const { host } = this;
    const { mount } = request;
    const part = await this.files.of(mount.volume);
    if (isFat(mount.type)) {
      const file = host.diskPath("fitted");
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
    const name = basename((await this.files.of(volume)).device);
    // squashfs has no UUID.
    if (uuid) await (await this.devices()).announce(name, uuid);
    return `/dev/${name}`;
  }

  private async fill(
    part: VolumeFile,
    made: FilesystemOptions,
    staged: StagedVolume,
  ): Promise<void> {
    const { host, seed } = this;
    const { first: mount, subvolumes } = staged;
    const request = await this.storage().fitRequestFor(mount.volume);
    // A script may have changed the UUID or the label since mkfs ran.
    const { uuid } = await mount.volume.filesystem();
    const format = { ...made, label: await mount.volume.exactLabel() };
    if ((await stat(part.file)).mtimeMs !== part.formatted)
      host.warn(
        `of what a script wrote to the device of "${mount.volume.tag}", only a new label or UUID is kept`,
        `give the settings to the mkfs step, or ${USE_LOOP}`,
      );
    const directory = await staged.assemble();
    const ext = isExt(format.type);
    const { partition } = part;
    const { image, start } = partition ?? { image: part.file, start: 0 };
    const files = survey(host, directory, { epoch: seed?.epoch }).then(async (found) => {
      await warnOfLosses(host, mount, found, ext ? EXT_FLAGS : BTRFS_FLAGS);
      const linked = found.filter(({ stats }) => stats.isSymbolicLink() && stats.nlink > 1);
      if (ext) warnOfLoss(host, mount, "hard links, which become copies", linked);
      return found;
    });
    // mkfs must wait if the survey sets times, or if reading would hide what is only reserved.
    if (seed || !staged.inMemory) await files;
    try {
      part.written = ext && partition !== undefined;
      // Blocks of the empty filesystem would be taken for data.
      if (ext && !partition) await empty(part);
      const target = { ...part, image, start, uuid, mount };
      const free = request?.free;
      if (!ext)
        part.filled = await fillBtrfs(host, format, directory, await files, {
          ...target,
          subvolumes,
          free,
        });
      else if (!request || !partition) await fillExt(host, format, directory, files, target, seed);
      else {
        const file = host.diskPath("fitted");
        part.filled = await fitExt(
          host,
          request,
          stagedContents(directory, await files),
          { file, uuid },
          seed,
        );
        await copyOut(host, { ...part, file, size: part.filled });
        await rm(file);
      }
    } catch (error) {
      if (!(error instanceof CommandError && NO_ROOM.test(error.output.join()))) throw error;
      // From mke2fs, "No space" means that the host's disk is full, not the volume.
      if (ext && /No space/.test(error.output.join())) throw error;
      throw tooSmall(mount.volume, await staged.bytes(), part.size);
    }
    const place = ext ? { image, start } : { image: part.file, start: 0 };
    await checkSizes(host, mount, { ...place, size: part.size }, await files);
  }
}

/** The arguments with which mkfs gives a filesystem this id. FAT's has only eight digits. */
function idOptions(type: string, uuid: string): string[] {
  return isFat(type) ? ["--invariant", "-i", uuid.slice(0, 8)] : ["-U", uuid];
}
