import { readFileSync } from "node:fs";
import { mkdir, statfs } from "node:fs/promises";
import { release } from "node:os";
import { join } from "node:path";
import type { Host } from "../host/host.js";
import { detachWithin } from "../host/mount-table.js";
import { BuildError } from "../report/errors.js";
import { tooSmall, type Mount } from "./volume.js";

const WATCH_MS = 250;

/**
 * Holds a volume's files until its filesystem is made. It is a mount that carries the device's
 * name, so that GRUB and findmnt take it for the volume: in memory where there is plenty, and
 * otherwise an overlay on the host's disk.
 */
export class Stage {
  private watch?: NodeJS.Timeout;

  private constructor(
    private readonly host: Host,
    private readonly mount: Mount,
    /** A second way to the files, which outlives a script that unmounts the volume. */
    readonly directory: string,
    readonly inMemory: boolean,
  ) {}

  /** `spoken` is the memory that the build's other stages may take. */
  static async open(
    host: Host,
    mount: Mount,
    name: string,
    size: number,
    spoken: number,
  ): Promise<Stage> {
    const layers = host.scratchPath("stage");
    const directory = join(layers, "files");
    for (const part of ["files", "empty", "upper", "work"])
      await mkdir(join(layers, part), { recursive: true });
    const mounts = async (type: string, options: string): Promise<boolean> =>
      (
        await host.run(["mount", "--no-canonicalize", "-t", type, "-o", options, name, directory], {
          cwd: layers,
          mayFail: true,
          uninterruptible: true,
        })
      ).status === 0;

    const onDisk =
      !(keepsAttributesInMemory() && spoken + roomFor(size) < freeMemory() / 2) &&
      (await mounts("overlay", "lowerdir=empty,upperdir=upper,workdir=work,userxattr,volatile"));
    if (!onDisk && !(await mounts("tmpfs", `mode=755,nr_inodes=0,size=${roomFor(size)}`)))
      throw new BuildError(`cannot mount a tmpfs for "${mount.volume.tag}"`);
    await host.run(["mount", "--bind", directory, mount.directory], { uninterruptible: true });
    const stage = new Stage(host, mount, directory, !onDisk);
    if (onDisk) await stage.watchGrowth(size);
    return stage;
  }

  async bytes(): Promise<number> {
    return parseInt(await this.host.read(["du", "-sxB1", this.directory], { mayFail: true }));
  }

  async close(): Promise<void> {
    clearInterval(this.watch);
    await detachWithin(this.host, this.mount.directory);
    await detachWithin(this.host, this.directory);
  }

  /** An overlay has no size, so a runaway script is stopped from here. Measuring is slow, and so is rare. */
  private async watchGrowth(size: number): Promise<void> {
    const free = async (): Promise<number> => {
      const { bavail, bsize } = await statfs(this.directory);
      return bavail * bsize;
    };
    let [alarm, busy] = [(await free()) - roomFor(size), false];
    const look = async (): Promise<void> => {
      if ((await free()) > alarm) return;
      const bytes = await this.bytes();
      if (bytes > roomFor(size)) this.host.abort(tooSmall(this.mount.volume, bytes, size));
      alarm = (await free()) - (roomFor(size) - bytes);
    };
    this.watch = setInterval(() => {
      if (busy) return;
      busy = true;
      void look()
        .catch(() => undefined)
        .finally(() => (busy = false));
    }, WATCH_MS).unref();
  }
}

/** Somewhat more than the volume, so that contents which do not fit can be measured. */
export function roomFor(size: number): number {
  return Math.ceil(size * 1.25) + 256 * 1024 * 1024;
}

function freeMemory(): number {
  const available =
    1024 * Number(/^MemAvailable:\s*(\d+)/m.exec(readFileSync("/proc/meminfo", "utf8"))?.[1]);
  return Math.min(available, process.constrainedMemory() || Infinity);
}

/** tmpfs has had user.* attributes since Linux 6.6. */
function keepsAttributesInMemory(): boolean {
  return release().localeCompare("6.6", "en", { numeric: true }) >= 0;
}
