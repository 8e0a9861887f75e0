import { existsSync } from "node:fs";
import { mkdir, readdir, rm, symlink, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { ifPresent } from "../report/errors.js";
import type { Host } from "./host.js";
import { detach, mountAt, mountsWithin } from "./mount-table.js";

const CHARACTER_DEVICES = {
  null: "1 3",
  zero: "1 5",
  full: "1 7",
  random: "1 8",
  urandom: "1 9",
  tty: "5 0",
};
const LINKS = {
  fd: "/proc/self/fd",
  stdin: "/proc/self/fd/0",
  stdout: "/proc/self/fd/1",
  stderr: "/proc/self/fd/2",
  ptmx: "pts/ptmx",
};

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

  static async open(host: Host, blockDevices: boolean): Promise<Devices> {
    const imageView = join(host.workDirectory, "dev");
    await mkdir(imageView);
    await host.run(["mount", "-t", "tmpfs", "-o", "mode=755,nosuid", "dev", imageView]);
    host.defer("remove the build's devices", () => detach(host, imageView));
    await populate(host, imageView, blockDevices);
    if (!host.isolated || !blockDevices) return new Devices(host, imageView, [imageView]);
    await coverHostDevices(host);
    return new Devices(host, imageView, [imageView, "/dev"]);
  }

  /** Makes the block device `name`, numbered `major:minor`, and returns a path to it. */
  async add(name: string, number: string): Promise<string> {
    for (const path of await this.clear(name)) {
      await this.host.run(["mknod", "--mode=600", path, "b", ...number.trim().split(":")], {
        uninterruptible: true,
      });
    }
    return this.path(name);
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

async function populate(host: Host, view: string, mayMakeNodes: boolean): Promise<void> {
  for (const [name, number] of Object.entries(CHARACTER_DEVICES)) {
    const path = join(view, name);
    if (mayMakeNodes) await host.run(["mknod", "--mode=666", path, "c", ...number.split(" ")]);
    else {
      await writeFile(path, "");
      await host.run(["mount", "--bind", `/dev/${name}`, path]);
    }
  }
  for (const [name, target] of Object.entries(LINKS)) await symlink(target, join(view, name));
  await host.run(["mkdir", "--mode=1777", join(view, "shm"), join(view, "pts")]);
  await host.run([
    "mount",
    "-t",
    "devpts",
    "-o",
    "newinstance,ptmxmode=666,mode=620",
    "devpts",
    join(view, "pts"),
  ]);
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
  for (const { path } of mountsWithin("/dev").filter(({ parent }) => parent === top)) {
    await host.run(["mount", "--rbind", path, join(cover, path.slice("/dev".length))]);
  }
  await host.run(["mount", "--rbind", cover, "/dev"], { uninterruptible: true });
  host.defer("uncover the host's devices", () => detach(host, "/dev"));
  await detach(host, layers);

  // Scripts take every /dev/mapper/loop* for a partition of their own image.
  for (const name of (await ifPresent(readdir("/dev/mapper"))) ?? []) {
    if (name.startsWith("loop")) await rm(join("/dev/mapper", name));
  }
}
