import { digestFile } from "../host/files/digest.js";
import { BuildError } from "../report/errors.js";
import type { SystemParts } from "./parts.js";

const TOOLS = "/usr/share/initramfs-tools";

/** Returns what is wrong with the initramfs of a kernel, if anything is. */
type Test = (version: string, path: string) => Promise<BuildError | undefined>;

/**
 * Collects what steps want of a system's initramfs images. Each is made again at most once, at the
 * end, and the result is cached. A system without initramfs-tools is left alone.
 */
export class Initramfs {
  private readonly modules = new Set<string>();
  private readonly paths = new Set<string>();
  /** The digest that each kernel's initramfs had when it was last said to be out of date. */
  private readonly outdated = new Map<string, string | undefined>();

  /** @internal */
  constructor(private readonly parts: SystemParts) {}

  /** The versions of the kernels in /boot, and their paths. */
  async kernels(): Promise<{ version: string; path: string }[]> {
    return (await this.parts.files.list("/boot")).flatMap((name) => {
      const version = /^vmlinu[xz]-(\d.*)(?<!\.dpkg-\w+|\.old|\.bak|\.sig)$/.exec(name)?.[1];
      return version ? { version, path: `/boot/${name}` } : [];
    });
  }

  /** Whether the system has initramfs-tools. */
  hasTools(): Promise<boolean> {
    return this.parts.files.exists(`${TOOLS}/hook-functions`);
  }

  /** Fails the build unless each initramfs has these modules in the end, and these files, which a hook must add. */
  async require(modules: readonly string[], files: readonly string[] = []): Promise<void> {
    for (const name of modules) this.modules.add(name);
    for (const path of files) this.paths.add(path);
    // A kernel that is installed later then gets them at once. A bootstrap needs an empty target.
    if (await this.parts.files.exists("/bin/sh")) await this.listModules();
  }

  /** Says that a file which goes into the initramfs has changed. Call it outside `Root.cached`. */
  async outdate(): Promise<void> {
    for (const { version } of await this.kernels())
      this.outdated.set(version, await this.digest(version));
  }

  /** @internal Renews those that are out of date, unless a package or a script has since. */
  async renewOutdated(): Promise<void> {
    for (const version of [...this.outdated.keys()])
      if (await this.isOutdated(version)) await this.renew(version);
  }

  /** @internal Renews those that are out of date, lack something, or fail `test`. Returns what `test` finds then. */
  async complete(test?: Test): Promise<BuildError[]> {
    if (!(await this.hasTools())) return [];
    await this.listModules();
    const faults = [];
    for (const { version } of await this.kernels()) {
      const fault = async () => test?.(version, pathOf(version));
      if (!(await this.isOutdated(version)) && !(await this.lack(version)) && !(await fault()))
        continue;
      await this.renew(version);
      const lack = await this.lack(version);
      if (lack) throw lack;
      faults.push(await fault());
    }
    return faults.filter((fault) => fault !== undefined);
  }

  private async listModules(): Promise<void> {
    for (const name of this.modules)
      await this.parts.files.write(`${TOOLS}/modules.d/${name}`, `${name}\n`);
  }

  private async digest(version: string): Promise<string | undefined> {
    const { host, files } = this.parts;
    if (!(await files.exists(pathOf(version)))) return undefined;
    return digestFile(await files.resolve(pathOf(version)), host.signal);
  }

  private async isOutdated(version: string): Promise<boolean> {
    const then = this.outdated.get(version);
    return then !== undefined && then === (await this.digest(version)) && this.hasTools();
  }

  private async renew(version: string): Promise<void> {
    const { files, tree, chroot, stepCache } = this.parts;
    this.outdated.delete(version);
    const action = (await files.exists(pathOf(version))) ? "-u" : "-c";
    // cryptsetup's hook finds the volumes to open through /proc and /sys.
    const kernelFilesystems = tree.mountedVolumes().some(({ encrypted }) => encrypted) || undefined;
    await stepCache.perform({ title: "update-initramfs", inputs: { "the kernel": version } }, () =>
      chroot.run(["update-initramfs", action, "-k", version], {
        label: "making the initramfs",
        kernelFilesystems,
      }),
    );
  }

  /** Names the first thing that is neither in a kernel's initramfs, nor built into the kernel. */
  private async lack(version: string): Promise<BuildError | undefined> {
    const { files, chroot } = this.parts;
    if (this.modules.size + this.paths.size === 0) return undefined;
    const builtIn = (await files.read(`/lib/modules/${version}/modules.builtin`)) ?? "";
    const listing = (await files.exists(pathOf(version)))
      ? (await chroot.run(["lsinitramfs", pathOf(version)], { capture: true })).stdout
      : "";
    const module = [...this.modules].find((name) => !(builtIn + listing).includes(`/${name}.ko`));
    const file = [...this.paths].find(
      (path) => !listing.split("\n").some((line) => line.endsWith(path)),
    );
    const missing = module === undefined ? file : `the module ${module}`;
    if (missing === undefined) return undefined;
    return new BuildError(
      `the initramfs of Linux ${version} lacks ${missing}, so it could not mount the root`,
      {
        hint: "install a kernel that has the module, and let update-initramfs do its work",
      },
    );
  }
}

function pathOf(version: string): string {
  return `/boot/initrd.img-${version}`;
}
