import { access, chmod, constants, copyFile, mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { detach } from "../../host/devices/mount-table.js";
import { areAllDebians, stampLists } from "../../network/lists.js";
import type { Install, InstallParts } from "./request.js";

/** Where the image sees the scratch directory. The scripts name it too. */
export const SCRATCH_MOUNT = "/.vmdb2-ts-scratch";
const COPY_MODULES = "copy-modules.sh";
const INDEX = "srcpkgcache.bin";

/** A directory of the host in which one install leaves work for the next to reuse. */
export class InstallScratch {
  private readonly directory: string;
  /** The stamp of the lists from which the kept index was made. */
  private indexedLists?: string;

  constructor(private readonly parts: InstallParts) {
    this.directory = parts.host.scratchPath("installs");
  }

  /** Nothing of an encrypted system may rest on the host's disk. */
  get isAllowed(): boolean {
    return !this.parts.tree.mountedVolumes().some(({ encrypted }) => encrypted);
  }

  /**
   * Mounts it in the image while `install` runs, and gives that the options with which apt uses it.
   * A package's script could see the mounts, so this is done only for Debian's own packages.
   */
  async use<T>(request: Install, install: (options: string[]) => Promise<T>): Promise<T> {
    const { host, files } = this.parts;
    const hasFiles = request.debs?.length || request.packages.some((name) => /^[./]/.test(name));
    if (hasFiles || !(await areAllDebians(files))) return install([]);
    await mkdir(this.directory, { recursive: true });
    const settings = [...(await this.keepIndex(request)), ...(await this.speedUpInitramfs())];
    if (settings.length === 0) return install([]);
    const target = files.directory + SCRATCH_MOUNT;
    await files.mkdir(SCRATCH_MOUNT);
    await host.run(["mount", "--bind", this.directory, target], { uninterruptible: true });
    try {
      return await install(settings.flatMap((setting) => ["-o", setting]));
    } finally {
      await detach(host, target);
      await files.remove(SCRATCH_MOUNT);
    }
  }

  /** The setting with which apt keeps its index of the lists for the next install, despite `clean`. */
  private async keepIndex({ clean = true }: Install): Promise<string[]> {
    const { files, shortCuts } = this.parts;
    if (!shortCuts.keptIndex || !clean || !this.isAllowed) return [];
    // apt itself would miss a new list that has the old one's size and modification time.
    const stamp = await stampLists(files);
    if (stamp !== this.indexedLists) await rm(join(this.directory, INDEX), { force: true });
    this.indexedLists = stamp;
    return [`Dir::Cache::srcpkgcache=${SCRATCH_MOUNT}/${INDEX}`];
  }

  /** The setting with which apt starts dpkg through dpkg.sh. */
  private async speedUpInitramfs(): Promise<string[]> {
    if (!this.parts.shortCuts.fasterInitramfs) return [];
    const [wrapper, modules] = [join(this.directory, "dpkg"), join(this.directory, "modules")];
    await copyFile(new URL("dpkg.sh", import.meta.url), wrapper);
    await copyFile(new URL(COPY_MODULES, import.meta.url), join(this.directory, COPY_MODULES));
    if (this.isAllowed) await mkdir(modules, { recursive: true });
    else await rm(modules, { recursive: true, force: true });
    await chmod(wrapper, 0o755);
    // The work directory may be mounted noexec.
    return access(wrapper, constants.X_OK).then(
      () => [`Dir::Bin::dpkg=${SCRATCH_MOUNT}/dpkg`],
      () => [],
    );
  }
}
