import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { Devices } from "../../host/devices/devices.js";
import type { Host } from "../../host/host.js";
import { detach, mountAt } from "../../host/devices/mount-table.js";
import type { ImageFiles } from "../../files/files.js";

export type VirtualPath = "/proc" | "/dev" | "/sys" | "/run" | "/run/lock";

/**
 * The parts of /sys that the image sees. /sys/firmware is left out, so that nothing in the image
 * takes the host's EFI variables or board for its own.
 */
const SYS_DIRECTORIES = ["block", "bus", "class", "dev", "devices", "module"];

/**
 * Mounts /proc, /dev, /sys and /run in an image. Whatever is left mounted is detached with the
 * volume.
 */
export class VirtualFilesystems {
  /** The mounts that last only while a step needs them: each one's id, by its path. */
  private readonly borrowed = new Map<string, number>();

  constructor(
    private readonly host: Host,
    private readonly files: ImageFiles,
    private readonly devices: () => Promise<Devices>,
  ) {}

  /** Mounts all of these filesystems until teardown. */
  async keep(): Promise<void> {
    await this.borrow(["/proc", "/dev", "/sys", "/run", "/run/lock"]);
    this.borrowed.clear();
  }

  /** Mounts each of these that is not mounted yet, until `giveBack` is called. */
  async borrow(paths: readonly VirtualPath[]): Promise<void> {
    for (const path of paths) {
      const target = await this.files.resolve(path);
      // A script's own devtmpfs lacks the build's device names.
      if (![undefined, "devtmpfs"].includes(mountAt(target)?.type)) continue;
      await this.files.mkdir(path);
      await this.mount(path, target);
      this.borrowed.set(target, mountAt(target)?.id ?? 0);
    }
  }

  /**
   * Unmounts what `borrow` mounted. If a script has mounted something on top, both stay, since a
   * script's mounts must last.
   */
  async giveBack(): Promise<void> {
    for (const [target, id] of this.borrowed) {
      if (mountAt(target)?.id !== id) continue;
      await detach(this.host, target);
      this.borrowed.delete(target);
    }
  }

  private async mount(path: VirtualPath, target: string): Promise<void> {
    const mount = (...values: string[]): Promise<unknown> => this.host.run(["mount", ...values]);
    if (path === "/proc" && this.host.hasMaskedProc) await mount("--rbind", "/proc", target);
    else if (path === "/proc") await mount("-t", "proc", "proc", target);
    else if (path === "/dev")
      await mount("--rbind", "--make-rslave", (await this.devices()).imageView, target);
    else
      await mount(
        "-t",
        "tmpfs",
        "-o",
        path === "/run/lock" ? "mode=1777" : "mode=755",
        "tmpfs",
        target,
      );
    if (path !== "/sys") return;
    // /sys is bound one directory at a time, since the kernel would refuse a script's own sysfs on
    // top of another.
    const names = SYS_DIRECTORIES.filter((name) => existsSync(join("/sys", name)));
    for (const name of names) await mkdir(join(target, name));
    await this.host.runAll(
      names.map((name) => [
        "mount",
        "--rbind",
        "--make-rslave",
        join("/sys", name),
        join(target, name),
      ]),
    );
  }
}
