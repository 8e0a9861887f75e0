import { mkdir } from "node:fs/promises";
import { release } from "node:os";
import { dirname, join } from "node:path";
import { which } from "../../host/process/environment.js";
import type { Host } from "../../host/host.js";
import { detachWithin, removeTree } from "../../host/devices/mount-table.js";
import { freeMemory } from "../../host/machine/memory.js";
import { BuildError } from "../../report/errors.js";
import { layersBesideImage, UPPER_LAYERS } from "./stage-layers.js";
import { DiskLimit, MemoryLimit, roomFor, type StageLimit } from "./stage-limit.js";
import type { Mount } from "../volume.js";

const WATCH_MS = 25;

export type StagePlace = "memory" | "disk";

/** Shares half of the host's free memory among a build's stages. */
export class StageMemory {
  private reserved = 0;

  /** Sets this many bytes aside, and returns false if they should go to the host's disk instead. */
  reserve(bytes: number): boolean {
    const choice = process.env.VMDB2_TS_STAGE;
    const fits = keepsAttributesInMemory() && this.reserved + bytes < freeMemory() / 2;
    if (choice === "disk" || (choice !== "memory" && !fits)) return false;
    this.reserved += bytes;
    return true;
  }
}

/** Says that the files of the encrypted volume `name` will be on the host's disk. */
export function warnOfClearText(host: Host, name: string, place = host.workDirectory): void {
  host.warn(
    `until the build ends, the files of "${name}" are in ${dirname(place)}, unencrypted`,
    "to keep them in memory, whatever the volume's size, set VMDB2_TS_STAGE=memory",
  );
}

/**
 * Holds a volume's files until its filesystem is made. It is a mount that carries the device's
 * name, so that GRUB and findmnt take it for the volume: in memory where there is plenty, and
 * otherwise an overlay on the host's disk.
 */
export class Stage {
  readonly limit: StageLimit;
  private readonly watch: NodeJS.Timeout;
  private checking?: Promise<void>;

  private constructor(
    private readonly host: Host,
    private readonly mount: Mount,
    /** A second mount of the files, which remains if a script unmounts the volume. */
    readonly directory: string,
    readonly inMemory: boolean,
    size: number,
    /** Where the files are kept, if not in the work directory. */
    private readonly elsewhere?: string,
  ) {
    this.limit = inMemory
      ? new MemoryLimit(host, directory, size)
      : new DiskLimit(host, mount, this, size);
    this.watch = setInterval(() => {
      this.checking ??= this.limit
        .check()
        .catch(() => undefined)
        .finally(() => (this.checking = undefined));
    }, WATCH_MS).unref();
  }

  /** Opens it in the place that has been chosen for it, or else in memory if that has room. */
  static async open(
    host: Host,
    mount: Mount,
    name: string,
    size: number,
    place: StagePlace | StageMemory,
  ): Promise<Stage> {
    const layers = host.diskPath("stage");
    const directory = join(layers, "files");
    for (const part of ["files", "empty", ...UPPER_LAYERS])
      await mkdir(join(layers, part), { recursive: true });
    const tryMount = async (type: string, options: string): Promise<boolean> => {
      const command = ["mount", "--no-canonicalize", "-t", type, "-o", options, name, directory];
      const { status } = await host.run(command, {
        cwd: layers,
        mayFail: true,
        uninterruptible: true,
      });
      return status === 0;
    };

    const tryOverlay = async (): Promise<boolean> => {
      // Every file would inherit these flags from the host's directory, and take them into the image.
      const chattr = ["chattr", "-f", "-AcCdDjmS", ...UPPER_LAYERS.map((layer) => `${layer}/.`)];
      if (which("chattr")) await host.run(chattr, { cwd: layers, mayFail: true });
      return tryMount("overlay", "lowerdir=empty,upperdir=upper,workdir=work,userxattr,volatile");
    };

    const { volume } = mount;
    const isChosen = typeof place === "string";
    const wantsDisk = isChosen ? place === "disk" : !place.reserve(roomFor(size));
    const isRefused = wantsDisk && !(await tryOverlay());
    const elsewhere = isRefused ? await layersBesideImage(host, volume, layers) : undefined;
    const onDisk = isRefused ? elsewhere !== undefined && (await tryOverlay()) : wantsDisk;
    if (wantsDisk && !onDisk)
      host.warn(
        `"${volume.tag}" is staged in memory, since no overlay can keep its files in ${dirname(host.workDirectory)} or beside the image`,
        "put TMPDIR or the image on ext4, xfs or btrfs; in a container, that takes a volume",
      );
    if (onDisk && volume.isEncrypted() && (elsewhere || !isChosen))
      warnOfClearText(host, volume.tag, elsewhere);
    const tmpfsOptions = `mode=755,nr_inodes=${inodeLimit()},size=${roomFor(size)}`;
    if (!onDisk && !(await tryMount("tmpfs", tmpfsOptions)))
      throw new BuildError(`cannot mount a tmpfs for "${mount.volume.tag}"`);
    await host.run(["mount", "--bind", directory, mount.directory], { uninterruptible: true });
    return new Stage(host, mount, directory, !onDisk, size, elsewhere);
  }

  async bytes(): Promise<number> {
    return parseInt(await this.host.read(["du", "-sxB1", this.directory], { mayFail: true }));
  }

  /** Stops checking how much has been written. */
  async finish(): Promise<void> {
    clearInterval(this.watch);
    await this.checking;
  }

  async close(): Promise<void> {
    await this.finish();
    await detachWithin(this.host, this.mount.directory);
    // This frees the files' memory, which takes a while, and no later teardown depends on it.
    this.host.alongsideTeardowns(this.release());
  }

  private async release(): Promise<void> {
    await detachWithin(this.host, this.directory);
    if (this.elsewhere) await removeTree(this.elsewhere);
  }
}

/**
 * The highest inode limit that the kernel allows. A tmpfs reports its inode count only if it has a
 * limit.
 */
function inodeLimit(): number {
  return /64|s390x/.test(process.arch) ? 2 ** 31 : 2 ** 22 - 1;
}

/** tmpfs has had user.* attributes since Linux 6.6. */
function keepsAttributesInMemory(): boolean {
  return release().localeCompare("6.6", "en", { numeric: true }) >= 0;
}
