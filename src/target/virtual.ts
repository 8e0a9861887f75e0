import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import type { Devices } from "../host/devices.js";
import type { Host } from "../host/host.js";
import { detach, mountAt } from "../host/mount-table.js";
import type { ImageFiles } from "./files.js";

export type VirtualPath = "/proc" | "/dev" | "/sys" | "/run" | "/run/lock";

/** No firmware: nothing in the image may take the host's EFI variables or board for its own. */
const SYS_DIRECTORIES = ["block", "bus", "class", "dev", "devices", "module"];

/** The kernel's filesystems inside an image. What is still mounted goes with the volume. */
export class VirtualFilesystems {
  /** The mount ids of those that last only while a step needs them. */
  private readonly borrowed = new Map<string, number>();

  constructor(
    private readonly host: Host,
    private readonly files: ImageFiles,
    private readonly devices: () => Promise<Devices>,
  ) {}

  /** Mounts them all until teardown. */
  async keep(): Promise<void> {
    await this.borrow(["/proc", "/dev", "/sys", "/run", "/run/lock"]);
    this.borrowed.clear();
  }

  /** Mounts those that nobody has, until `giveBack`. */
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

  /** One that a script has mounted over stays, since the script's mount must last. */
  async giveBack(): Promise<void> {
    for (const [target, id] of this.borrowed) {
      if (mountAt(target)?.id !== id) continue;
      await detach(this.host, target);
      this.borrowed.delete(target);
    }
  }

  private async mount(path: VirtualPath, target: string): Promise<void> {
    const mount = (...values: string[]): Promise<unknown> => this.host.run(["mount", ...values]);
    if (path === "/proc") await mount("-t", "proc", "proc", target);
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
    // Bound piece by piece, since the kernel would refuse a script's own sysfs on top of another.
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
