import { existsSync } from "node:fs";
import { rename, rm, stat, truncate, writeFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { detachWithin } from "../host/devices/mount-table.js";
import { PendingFile, sidecar } from "../host/files/pending-file.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { refuseIfInUse } from "./in-use.js";
import { loopsOn } from "./loop/loop-device.js";
import { removeLayersBeside } from "./staged/stage-layers.js";

/**
 * A new image. Scripts reach it by its final name, yet an earlier file of that name survives
 * unless the build succeeds. In a mount namespace the new file is mounted over the old one, which
 * never moves. Elsewhere the old one is set aside, and the next run puts it back after a SIGKILL.
 */
export class ImageFile {
  private readonly aside: string;
  private placeholder = false;
  private shown = false;

  private constructor(
    private readonly host: Host,
    readonly file: PendingFile,
  ) {
    this.aside = sidecar(file.path, "previous");
  }

  static async claim(host: Host, name: string): Promise<ImageFile> {
    const file = await PendingFile.claim(host, name);
    if (!file)
      throw new BuildError(`another build is writing ${name}`, {
        hint: "wait for it, or choose another output",
      });
    return new ImageFile(host, file);
  }

  async create(size: number): Promise<void> {
    const { path, temporary } = this.file;
    if (this.file.recovering) await this.recover();
    await refuseIfInUse(this.host, path);
    await this.file.create();
    await truncate(temporary, size);
    this.placeholder = !existsSync(path);
    if (this.placeholder) await writeFile(path, "", { flag: "wx" });
    if (this.host.own.mounts)
      await this.host.run(["mount", "--bind", temporary, path], { uninterruptible: true });
    else {
      await rename(path, this.aside);
      await rename(temporary, path);
    }
    this.shown = true;
  }

  /** Puts the earlier file back under its name. The new image is then at `file.temporary`. */
  async hide(): Promise<void> {
    const { path, temporary } = this.file;
    if (this.shown && this.host.own.mounts) await detachWithin(this.host, path);
    else if (this.shown) {
      await ifPresent(rename(path, temporary));
      await rename(this.aside, path);
    }
    if (this.placeholder) await rm(path, { force: true });
    this.shown = this.placeholder = false;
  }

  /** Undoes what a killed build left: restores the earlier file, and detaches the loop devices. */
  private async recover(): Promise<void> {
    const { path, temporary } = this.file;
    if (existsSync(this.aside)) {
      await ifPresent(rename(path, temporary));
      await rename(this.aside, path);
    }
    if ((await ifPresent(stat(path)))?.size === 0) await rm(path);
    await removeLayersBeside(path);
    for (const loop of existsSync(temporary) ? await loopsOn(this.host, temporary) : []) {
      await this.host.run(["losetup", "--detach", loop]);
    }
  }
}
