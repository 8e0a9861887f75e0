import { mkdir } from "node:fs/promises";
import type { Tree } from "../../cache/tree/tree.js";
import { detach, mountAt } from "../../host/devices/mount-table.js";
import type { Host } from "../../host/host.js";
import type { ImageFiles } from "../files/files.js";

/** Where the image sees the scratch directory. The scripts in shims/ name it too. */
export const SCRATCH_MOUNT = "/.vmdb2-ts-scratch";

/** A directory of the host in which one install leaves work for the next to reuse. */
export class InstallScratch {
  readonly directory: string;

  constructor(private readonly parts: { host: Host; files: ImageFiles; tree: Tree }) {
    this.directory = parts.host.scratchPath("installs");
  }

  /** Nothing of an encrypted system may rest on the host's disk. */
  get isAllowed(): boolean {
    return !this.parts.tree.mountedVolumes().some(({ encrypted }) => encrypted);
  }

  /** Mounts it in the image, if that is allowed, while `work` runs. Calls may be nested. */
  async mounted<T>(work: () => Promise<T>): Promise<T> {
    const { host, files } = this.parts;
    const target = files.directory + SCRATCH_MOUNT;
    if (!this.isAllowed || mountAt(target)) return work();
    await mkdir(this.directory, { recursive: true });
    await files.mkdir(SCRATCH_MOUNT);
    await host.run(["mount", "--bind", this.directory, target], { uninterruptible: true });
    try {
      return await work();
    } finally {
      await detach(host, target);
      await files.remove(SCRATCH_MOUNT);
    }
  }
}
