import { readFile, writeFile } from "node:fs/promises";
import { detach } from "../../host/devices/mount-table.js";
import { HOOK_FUNCTIONS, speedUp } from "./hook-functions.js";
import { packageEnvironment } from "./package-environment.js";
import type { Host } from "../../host/host.js";
import type { ImageFiles } from "../files/files.js";
import type { Chroot } from "../chroot/chroot.js";
import type { InstallScratch } from "./scratch.js";
import { PACKAGE_PATH } from "../chroot/script-environment.js";

/** While packages are installed, this directory of the image holds the shims and their notes. */
export const SHIMS = "/.vmdb2-ts";
/** The apt setting that puts the shims first on the PATH of package scripts. */
export const SHIMMED_PATH = `DPkg::Path=${SHIMS}:${PACKAGE_PATH}`;

/** Each has a script of its name in shims/. */
const SHIMMED_COMMANDS = [
  "copy-modules",
  "dpkg-deb",
  "efibootmgr",
  "run-parts",
  "update-initramfs",
];

/**
 * Packages have an initramfs made several times over, and that is the slowest part of a build. So
 * the hooks of a new kernel, and calls of update-initramfs, are put off until all are installed.
 */
export class KernelHooks {
  constructor(
    private readonly host: Host,
    private readonly files: ImageFiles,
    private readonly chroot: Chroot,
    private readonly scratch: InstallScratch,
  ) {}

  /**
   * Puts the shims in place. They note each call instead of running it. The one for dpkg-deb is
   * needed only if some packages are `decompressed` already.
   */
  async postpone({ decompressed = false } = {}): Promise<void> {
    for (const name of SHIMMED_COMMANDS.filter((shim) => decompressed || shim !== "dpkg-deb"))
      await this.files.write(`${SHIMS}/${name}`, await readScript(`shims/${name}.sh`), {
        mode: 0o755,
      });
  }

  async arePending(): Promise<boolean> {
    return (await this.files.list(SHIMS)).some((name) => !SHIMMED_COMMANDS.includes(name));
  }

  /** Runs what was put off, and removes the shims. */
  async catchUp(): Promise<void> {
    if (await this.arePending()) {
      const { host } = this;
      host.progress({ label: "making the initramfs", done: 0, total: 0 });
      const env = {
        ...(await packageEnvironment(host)),
        ...(await this.chroot.packageEmulation()),
        // Thousands of short commands start faster without a locale to load.
        LC_ALL: "C",
        LANG: undefined,
      };
      const replay = await readScript("run-kernel-hooks.sh");
      const run = (): Promise<unknown> =>
        this.chroot.script(replay, { label: "making the initramfs", env });
      await this.scratch.mounted(() => this.withFasterFunctions(run));
    }
    await this.files.remove(SHIMS);
  }

  /** Covers the functions of mkinitramfs with faster ones while `work` runs. */
  private async withFasterFunctions(work: () => Promise<unknown>): Promise<unknown> {
    const { host, files } = this;
    const text = (await files.read(HOOK_FUNCTIONS)) ?? "";
    const hasBash = await files.exists("/bin/bash");
    const faster = speedUp(text, hasBash ? `${SHIMS}/copy-modules` : undefined);
    if (faster === text) return work();
    const [copy, target] = [host.scratchPath("functions"), await files.resolve(HOOK_FUNCTIONS)];
    await writeFile(copy, faster);
    await host.run(["mount", "--bind", copy, target], { uninterruptible: true });
    return work().finally(() => detach(host, target));
  }
}

function readScript(name: string): Promise<string> {
  return readFile(new URL(name, import.meta.url), "utf8");
}
