import { existsSync } from "node:fs";
import { appendFile, chmod, mkdir, readFile, rm, symlink, writeFile } from "node:fs/promises";
import { basename, dirname, join, relative } from "node:path";
import { mayMakeDevices } from "../machine/capabilities.js";
import type { Host } from "../host.js";
import { coverHostDevices } from "./cover.js";
import { detachWithin } from "./mount-table.js";

/** The character devices in the image's /dev, with their major and minor numbers. */
export const CHARACTER_DEVICES = {
  null: "1 3",
  zero: "1 5",
  full: "1 7",
  random: "1 8",
  urandom: "1 9",
  tty: "5 0",
};
/** The symbolic links in the image's /dev, with their targets. */
export const LINKS = {
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
  ptmx: "pts/ptmx",
};

/** The directory of shims, such as udevadm. It is put last on PATH once the image has a boot loader. */
export const SHIMS = "/dev/.bin";

/**
 * blkid's cache file. It lets blkid find a staged volume, which is a file and not a block device.
 */
export const BLKID_FILE = `${SHIMS}/blkid.tab`;

/**
 * The directory of a blkid and a findmnt that know the ids of staged volumes. It goes first on
 * PATH.
 */
const ID_TOOLS = `${SHIMS}/ids`;

/**
 * The build's device nodes, made without udev and without touching the host's /dev. They go into
 * two views: the /dev that the image sees, which holds none of the host's disks, and, in a mount
 * namespace, a private layer over the host's /dev, which scripts on the host see.
 */
export class Devices {
  private constructor(
    private readonly host: Host,
    /** The directory to bind onto the image's /dev. */
    readonly imageView: string,
    private readonly views: readonly string[],
  ) {}

  /**
   * Sets up the image's /dev. If `onHost` is true, scripts on the host see the build's devices too.
   */
  static async open(host: Host, onHost: boolean): Promise<Devices> {
    const imageView = join(host.workDirectory, "dev");
    await mkdir(imageView);
    host.defer("remove the build's devices", () => detachWithin(host, imageView));
    await populate(host, imageView);
    if (!host.own.mounts || !onHost) return new Devices(host, imageView, [imageView]);
    await coverHostDevices(host);
    return new Devices(host, imageView, [imageView, "/dev"]);
  }

  /** Makes the block device `name`, numbered `major:minor`, and returns a path to it. */
  async add(name: string, number: string): Promise<string> {
    const make = (path: string): string[] => [
      "mknod",
      "--mode=600",
      path,
      "b",
      ...number.trim().split(":"),
    ];
    await this.host.runAll((await this.clear(name)).map(make), { uninterruptible: true });
    return this.path(name);
  }

  /**
   * Makes a file of the host appear in the image as /dev/`name`, and returns that node's path on
   * the host.
   */
  async bind(name: string, file: string): Promise<string> {
    const path = join(this.imageView, name);
    await writeFile(path, "");
    await this.host.run(["mount", "--bind", file, path], { uninterruptible: true });
    return path;
  }

  /** Lets the image find the filesystem on a bound file by its UUID. */
  async announce(name: string, uuid: string): Promise<void> {
    await this.link(`disk/by-uuid/${uuid}`, name);
    const entry = `<device DEVNO="0x0" TIME="0.0" UUID="${uuid}" TYPE="unknown">/dev/${name}</device>\n`;
    await appendFile(join(this.imageView, relative("/dev", BLKID_FILE)), entry);
  }

  /** Whether the image's /dev has an entry of this name. */
  has(name: string): boolean {
    return existsSync(join(this.imageView, name));
  }

  /**
   * Tells the shims for blkid and findmnt of a bound file, and where it lies on a bound disk if
   * it is a partition.
   */
  async addVolume(name: string, { disk = "-", sector = 0 } = {}): Promise<void> {
    const directory = join(this.imageView, relative("/dev", ID_TOOLS));
    if (await mkdir(directory, { recursive: true })) {
      // They keep scratch files here, whichever user runs them.
      await chmod(directory, 0o1777);
      await install("id-tools.sh", directory, ["blkid", "findfs", "findmnt"]);
      if (this.host.hasMaskedProc) {
        await install("proc-tools.sh", directory, ["mount", "umount"]);
        const proc = join(directory, "../proc");
        await mkdir(proc);
        await this.host.run(["mount", "--rbind", "/proc", proc], { uninterruptible: true });
      }
    }
    await appendFile(join(directory, "partitions"), `${name} ${disk} ${sector}\n`);
  }

  /**
   * The PATH entries for the blkid and findmnt shims: one for the host, and one for the image.
   */
  idToolsPath(): string {
    return `${join(this.imageView, relative("/dev", ID_TOOLS))}:${ID_TOOLS}`;
  }

  /** Makes `name` a link to the device `target`. Both are relative to /dev. */
  async link(name: string, target: string): Promise<void> {
    const up = "../".repeat(name.split("/").length - 1);
    for (const path of await this.clear(name)) await symlink(up + target, path);
  }

  path(name: string): string {
    return existsSync(join("/dev", name)) ? join("/dev", name) : join(this.imageView, name);
  }

  /** Removes the node `name` from every view, makes its directory, and returns its paths. */
  private async clear(name: string): Promise<string[]> {
    const paths = this.views.map((view) => join(view, name));
    for (const path of paths) {
      await mkdir(dirname(path), { recursive: true });
      await rm(path, { force: true });
    }
    return paths;
  }
}

async function populate(host: Host, view: string): Promise<void> {
  const pts = join(view, "pts");
  await host.runAll([
    ["mount", "-t", "tmpfs", "-o", "mode=755,nosuid", "dev", view],
    ...Object.entries(CHARACTER_DEVICES).flatMap(([name, number]) =>
      mayMakeDevices()
        ? [["mknod", "--mode=666", join(view, name), "c", ...number.split(" ")]]
        : [
            ["touch", join(view, name)],
            ["mount", "--bind", join("/dev", name), join(view, name)],
          ],
    ),
    ["mkdir", "--mode=1777", join(view, "shm"), pts],
    ["mount", "-t", "devpts", "-o", "newinstance,ptmxmode=666,mode=620", "devpts", pts],
  ]);
  for (const [name, target] of Object.entries(LINKS)) await symlink(target, join(view, name));
  await mkdir(join(view, basename(SHIMS)));
  await install("udevadm.sh", join(view, basename(SHIMS)), ["udevadm"]);
}

/** Puts the script `source` into `directory`, under each of these names. */
async function install(source: string, directory: string, names: readonly string[]): Promise<void> {
  const program = await readFile(new URL(source, import.meta.url));
  for (const name of names) await writeFile(join(directory, name), program, { mode: 0o755 });
}
