import { randomUUID } from "node:crypto";
import { lutimesSync } from "node:fs";
import { mkdir, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { detachWithin } from "../../host/devices/mount-table.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { formatBytes } from "../../report/units.js";
import type { Backend } from "../backend.js";
import type { FilesystemOptions } from "../filesystems.js";
import { checkSizes } from "../staged/check-sizes.js";
import type { Seed } from "../staged/seed.js";
import { BEST_COMPRESSION } from "../staged/stage-limit.js";
import type { Stage } from "../staged/stage.js";
import { survey, warnOfLoss, type StagedFile } from "../staged/survey.js";
import type { Mount, Volume } from "../volume.js";
import { erofs } from "./erofs.js";
import { kernelsIn, type Kernel } from "./kernels.js";
import type { Maker } from "./maker.js";
import { squashfs } from "./squashfs.js";

/** The chattr flags that say how a file is used, rather than how the host stores it: a, i, d and A. */
const MEANINGFUL_FLAGS = 0xf0;
/** Files that are changed within this time of each other may get the same change time. */
const CLOCK_TICK_MS = 20;

/**
 * A volume with erofs or squashfs, on either back end. It holds an empty filesystem of that type
 * during the build, so that it has its ids. Its files are staged, and `seal` makes the real one.
 */
export class ReadOnlyVolume {
  private readonly maker: Maker;
  private readonly uuid: string;
  /** Its mount and stage, until it is sealed. */
  private staged?: { mount: Mount; stage: Stage };
  /** A file that is made just before the first teardown, if the volume was sealed by then. */
  private stamp?: string;

  constructor(
    private readonly host: Host,
    private readonly volume: Volume,
    readonly format: FilesystemOptions,
    private readonly seed?: Seed,
  ) {
    this.maker = format.type === "erofs" ? erofs : squashfs;
    this.uuid = seed?.uuid(`the filesystem of ${volume.tag}`) ?? randomUUID();
  }

  async makeEmpty(): Promise<void> {
    const directory = this.host.scratchPath("empty");
    await mkdir(directory);
    await this.host.run(["wipefs", "--all", "--quiet", await this.volume.device()]);
    await this.write(directory, []);
  }

  /** Stages the volume at the mount's directory, and returns the function that unmounts it. */
  async mount(
    backend: Backend,
    mount: Mount,
    uuid: string,
  ): Promise<(keep: boolean) => Promise<void>> {
    const room = (await sizeOf(this.host, await this.volume.device())) * BEST_COMPRESSION;
    const stage = await backend.stage(mount, uuid, room);
    this.staged = { mount, stage };
    return async (keep) => {
      try {
        // Only the image of a failed build is kept without having been sealed.
        if (keep) await this.make();
        await this.warnOfLateChanges(mount, stage);
      } finally {
        await stage.close();
      }
    };
  }

  /** Makes the filesystem from the staged files, once. Later changes to them are not kept. */
  async seal(): Promise<void> {
    await this.make();
    this.host.defer(`watch "${this.volume.tag}"`, async () => {
      const stamp = this.host.scratchPath("sealed");
      await writeFile(stamp, "");
      this.stamp = stamp;
      await sleep(CLOCK_TICK_MS);
    });
  }

  /** A plugin's teardown may expect to remove a file, as it can on any other volume. */
  private async warnOfLateChanges({ path, type }: Mount, { directory }: Stage): Promise<void> {
    if (!this.stamp) return;
    const find = ["find", ".", "-xdev", "-cnewer", this.stamp, "-print", "-quit"];
    const changed = await this.host.read(find, { cwd: directory, mayFail: true });
    if (changed)
      this.host.warn(
        `${join(path, changed)} was changed after its ${type} filesystem was made, so the image lacks that change`,
        "a plugin must make it in root.atEnd, and not in a teardown",
      );
  }

  private async make(): Promise<void> {
    const { host, staged } = this;
    if (!staged) return;
    this.staged = undefined;
    const { mount, stage } = staged;
    // A plain bind mount shows none of what is mounted within the volume.
    const directory = host.scratchPath("sealing");
    await mkdir(directory);
    await host.run(["mount", "--bind", stage.directory, directory], { uninterruptible: true });
    try {
      const files = await survey(host, directory);
      const flagged = files.filter(({ flags }) => flags & MEANINGFUL_FLAGS);
      warnOfLoss(host, mount, "its chattr flags", flagged);
      await this.maker.check(host, mount, directory, files);
      if (this.seed) settleTimes(files, this.seed.epoch);
      mount.sealedSize = await this.write(
        directory,
        await kernelsIn((mount.root ?? mount).directory),
      );
      const place = { image: await this.volume.device(), start: 0, size: mount.sealedSize };
      await checkSizes(host, mount, place, files);
    } finally {
      await detachWithin(host, directory);
    }
  }

  /** Puts a filesystem with the files of `directory` on the volume, and returns its size. */
  private async write(directory: string, kernels: readonly Kernel[]): Promise<number> {
    const { host, volume, format, uuid } = this;
    // The tools would truncate a staged volume's file, and do not say how much room they lacked.
    const scratch = volume.isEncrypted() ? await host.memoryDirectory() : host.workDirectory;
    const file = join(scratch, `filesystem-${uuid}`);
    try {
      await this.maker.make(host, { volume, format, directory, file, uuid, kernels });
      const device = await volume.device();
      const [{ size }, room] = [await stat(file), await sizeOf(host, device)];
      if (size > room)
        throw new BuildError(
          `the volume "${volume.tag}" is too small: it has ${formatBytes(room)}, and its ${format.type} filesystem takes ${formatBytes(size)}`,
          { hint: "make the partition larger, or compress more with the options of the mkfs step" },
        );
      // A loop device reports only at fsync that the host's disk is full.
      const conversions = (await stat(device)).isBlockDevice() ? "notrunc,fsync" : "notrunc";
      await host.run(
        ["dd", `if=${file}`, `of=${device}`, "bs=1M", `conv=${conversions}`, "status=none"],
        {
          label: `writing "${volume.tag}"`,
        },
      );
      return size;
    } finally {
      await rm(file, { force: true });
    }
  }
}

/** Makes all times whole seconds, and none later than `epoch`. */
function settleTimes(files: readonly StagedFile[], epoch: number): void {
  for (const { hostPath, stats } of files) {
    const seconds = Math.min(Math.floor(Number(stats.mtimeMs) / 1000), epoch);
    const time = new Date(seconds * 1000);
    if (stats.mtimeNs !== BigInt(seconds) * 1_000_000_000n) lutimesSync(hostPath, time, time);
  }
}

/** The size of a file or a block device. */
async function sizeOf(host: Host, device: string): Promise<number> {
  const stats = await stat(device);
  if (!stats.isBlockDevice()) return stats.size;
  return Number(await host.read(["blockdev", "--getsize64", device]));
}
