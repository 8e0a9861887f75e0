import type { Recipe } from "../cache/recipe.js";
import type { RunOptions, RunResult } from "../host/process/runner.js";
import { Apt } from "./apt/apt.js";
import { baseSource, type AptSource } from "./apt/base-source.js";
import { addUpdates, type UpdateOptions } from "./bootstrap/updates.js";
import { bootstrap } from "./bootstrap/bootstrap.js";
import type { BootstrapOptions } from "./bootstrap/bootstrap-options.js";
import type { EnterOptions } from "./chroot/chroot.js";
import { TreeCopy, type TreeOptions } from "../files/copy-tree.js";
import { debugShell } from "./chroot/debug-shell.js";
import { ImageFiles } from "../files/files.js";
import type { PackageId } from "../lock/contents.js";
import { withDownload, type Download } from "./download.js";
import { warnOfLocalSources } from "../network/local-sources.js";
import { removeHostTraces } from "./identity/host-traces.js";
import { unlessSecret } from "./step-cache.js";
import { packTarball, type PackOptions } from "./tarball/tarball-writer.js";
import { tarballFingerprint, unpackTarball } from "./tarball/tarball.js";
import { assemble, type SystemParts } from "./parts.js";
import type { BuildServices } from "./services.js";
import { Initramfs } from "./initramfs.js";
import { CommandLine } from "./command-line.js";

/** The system that is being built on a mounted volume. Steps get it from `state.root()`. */
export class Root {
  /** Reads and writes its files. No path leads out of it. */
  readonly files: ImageFiles;
  /** Its package manager. */
  readonly apt: Apt;
  /** The initramfs of each of its kernels. */
  readonly initramfs: Initramfs;
  /** The changes that steps want in its kernel's command line. */
  readonly commandLine = new CommandLine();
  private readonly parts: SystemParts;

  /** @internal */
  constructor(
    services: BuildServices,
    /** Where it is on the host: a script's `$ROOT`. */
    readonly directory: string,
  ) {
    this.parts = assemble(services, directory);
    this.files = this.parts.files;
    this.apt = new Apt(this.parts);
    this.initramfs = new Initramfs(this.parts);
  }

  /** The Debian architecture of the system, such as `arm64`. */
  architecture(): Promise<string> {
    return this.parts.chroot.architecture();
  }

  /** Installs a Debian base system. */
  bootstrap(options: BootstrapOptions): Promise<void> {
    return bootstrap(this.parts, options);
  }

  /** The source that the system was installed from: the first in its sources.list. */
  baseSource(): Promise<AptSource> {
    return baseSource(this.files);
  }

  /** Adds the updates and security suites to a system that `bootstrap` made, and upgrades it. */
  addUpdates(options: UpdateOptions = {}): Promise<void> {
    return addUpdates(this.parts, this.apt, options);
  }

  /**
   * Fetches a file, with the build's proxies and passwords or from the cache, and checks its sum.
   * `use` gets its path on the host, where it stays until `use` has finished.
   */
  download<T>(download: Download, use: (file: string) => Promise<T>): Promise<T> {
    return withDownload(this.parts, download, use);
  }

  /** Does `work` after the last step, in the phase `changes`, unless the build has failed. */
  atEnd(work: () => Promise<unknown>): void {
    this.parts.atEnd(work);
  }

  /** Returns the fingerprint that `pack` stored in a tarball. Undefined if another program made it. */
  fingerprintOf(tarball: string): Promise<string | undefined> {
    return tarballFingerprint(this.parts.host, tarball);
  }

  /** Unpacks a rootfs tarball of the host into the system. */
  async unpack(tarball: string): Promise<void> {
    await unpackTarball(this.parts, tarball);
    await this.parts.lock?.noteTarball(tarball);
  }

  /** Saves the system as a rootfs tarball. Returns false if another build is writing that file. */
  async pack(tarball: string, options: PackOptions): Promise<boolean> {
    // A build that unpacks the tarball skips the steps that would tell it what is out of date.
    await this.initramfs.renewOutdated();
    return packTarball(this.parts, tarball, options);
  }

  /** Takes the place of `bootstrap` for a system that came from a tarball: it renews the package lists. */
  async resume(architecture?: string): Promise<void> {
    this.parts.chroot.declaredArchitecture = architecture;
    if (await this.files.exists("/usr/bin/apt-get")) await this.apt.update();
  }

  /**
   * Does `work`, unless the cache has what it made of the same tree with the same recipe. Only its
   * changes to the image's files are kept, so it must do nothing else that later steps need.
   */
  cached(recipe: Recipe, work: () => Promise<unknown>): Promise<void> {
    const { host, stepCache } = this.parts;
    return stepCache.perform(unlessSecret(host, recipe, JSON.stringify(recipe.inputs)), work);
  }

  /** Copies what a directory of the host holds, with its hard links, holes and extended attributes. */
  copyTree(source: string, path: string, options: TreeOptions): Promise<void> {
    return new TreeCopy(this.parts.host, this.files, options).run(source, path);
  }

  /** Mounts /proc, /dev, /sys and /run until teardown. */
  mountVirtualFilesystems(): Promise<void> {
    return this.parts.chroot.virtual.keep();
  }

  /** Runs a command inside the system. */
  run(command: readonly string[], options: RunOptions & EnterOptions = {}): Promise<RunResult> {
    return this.parts.chroot.run(command, options);
  }

  /** Runs a script inside the system, as `sh -ec` would. */
  script(script: string, options: RunOptions = {}): Promise<RunResult> {
    return this.parts.chroot.script(script, options);
  }

  /** Runs a script on the host, with `$ROOT` set to the system's directory. */
  hostScript(script: string, options: RunOptions = {}): Promise<RunResult> {
    return this.parts.chroot.hostScript(script, options);
  }

  /**
   * Keeps the system fit to run programs while `work` runs: with its emulator, and with no daemon
   * allowed to start. `run` and `script` do this themselves; use it round several of them, or round
   * a tool of the host that enters the system.
   */
  enter<T>(options: EnterOptions, work: () => Promise<T>): Promise<T> {
    return this.parts.chroot.enter(options, work);
  }

  /** @internal Gives the user a shell in the system. */
  debugShell(): Promise<void> {
    return debugShell(this.parts.host, this.files, this.parts.chroot);
  }

  /** @internal Takes away what the builder put in; but not the host's name servers, if those are to stay. */
  async finish({ keepResolvConf = false } = {}): Promise<void> {
    const { host, resolver } = this.parts;
    if (keepResolvConf) await resolver.keep();
    await removeHostTraces(this.files, resolver);
    await warnOfLocalSources(host, this.files);
  }

  /** @internal Takes away what would differ in a rebuild from the lock, and lists the packages. */
  async finishLock(): Promise<PackageId[]> {
    return (await this.parts.lock?.finish()) ?? [];
  }
}
