import { existsSync } from "node:fs";
import { appendFile, mkdir, readdir, rm, symlink, writeFile } from "node:fs/promises";
import { basename, dirname, join, relative } from "node:path";
import { ifPresent } from "../report/errors.js";
import { mayMakeDevices } from "./capabilities.js";
import type { Host } from "./host.js";
import { detach, detachWithin, mountAt, mountsWithin } from "./mount-table.js";

export const CHARACTER_DEVICES = {
  null: "1 3",
  zero: "1 5",
  full: "1 7",
  random: "1 8",
  urandom: "1 9",
  tty: "5 0",
};
export const LINKS = {
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
  ptmx: "pts/ptmx",
};

/** A directory of the image's /dev, for the end of PATH while GRUB runs. */
export const STAND_INS = "/dev/.bin";

/** blkid finds a volume that is only a file through this cache. */
export const BLKID_FILE = `${STAND_INS}/blkid.tab`;

/** GRUB asks udevadm where a partition is in /sys, and a minimal image has no udevadm. */
const UDEVADM = `#!/bin/sh
[ "$1 $2 $3 $4" = "info --query path --name" ] && echo "/class/block/\${5##*/}"
`;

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

  /** `onHost`: scripts on the host are to see the devices too. */
  static async open(host: Host, onHost: boolean): Promise<Devices> {
    const imageView = join(host.workDirectory, "dev");
    await mkdir(imageView);
    host.defer("remove the build's devices", () => detachWithin(host, imageView));
    await populate(host, imageView);
    if (!host.isolated || !onHost) return new Devices(host, imageView, [imageView]);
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

  /** Shows the image a file of the host as the device `name`, and returns the host's path to that. */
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

  /** Makes `name` a link to the device `target`. Both are relative to /dev. */
  async link(name: string, target: string): Promise<void> {
    const up = "../".repeat(name.split("/").length - 1);
    for (const path of await this.clear(name)) await symlink(up + target, path);
  }

  path(name: string): string {
    return existsSync(join("/dev", name)) ? join("/dev", name) : join(this.imageView, name);
  }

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
  await mkdir(join(view, basename(STAND_INS)));
  await writeFile(join(view, basename(STAND_INS), "udevadm"), UDEVADM, { mode: 0o755 });
}

/** An overlay still shows devices that appear later; a copy serves where there is no overlayfs. */
async function coverHostDevices(host: Host): Promise<void> {
  const layers = host.scratchPath("layers");
  const cover = join(layers, "cover");
  await mkdir(layers);
  await host.run(["mount", "-t", "tmpfs", "-o", "mode=755", "dev", layers]);
  for (const name of ["upper", "work", "cover"]) await mkdir(join(layers, name));
  const overlay = [
    "mount",
    "-t",
    "overlay",
    "-o",
    "lowerdir=/dev,upperdir=upper,workdir=work",
    "dev",
    cover,
  ];
  if ((await host.run(overlay, { cwd: layers, mayFail: true })).status !== 0) {
    await host.run(["cp", "--archive", "--one-file-system", "/dev/.", cover]);
  }
  const top = mountAt("/dev")?.id;
  const inner = mountsWithin("/dev").filter(({ parent }) => parent === top);
  const binds = inner.map(({ path }) => [
    "mount",
    "--rbind",
    path,
    join(cover, path.slice("/dev".length)),
  ]);
  await host.runAll([...binds, ["mount", "--rbind", cover, "/dev"]], { uninterruptible: true });
  host.defer("uncover the host's devices", () => detach(host, "/dev"));
  await detach(host, layers);

  // Scripts take every /dev/mapper/loop* for a partition of their own image.
  for (const name of (await ifPresent(readdir("/dev/mapper"))) ?? []) {
    if (name.startsWith("loop")) await rm(join("/dev/mapper", name));
  }
}
