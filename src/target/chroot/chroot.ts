import { basename } from "node:path";
import type { Tree } from "../../cache/tree/tree.js";
import { hostArchitecture } from "../../host/machine/architecture.js";
import { SHIMS } from "../../host/devices/devices.js";
import { emulatorTools } from "../../host/emulation/needs.js";
import { Processor } from "../../host/emulation/processor.js";
import { which, type Environment } from "../../host/process/environment.js";
import { mountAt } from "../../host/devices/mount-table.js";
import type { RunOptions, RunResult } from "../../host/process/runner.js";
import { missingTools } from "../../host/machine/tools.js";
import { turns } from "../../host/turns.js";
import { BuildError } from "../../report/errors.js";
import { allowDaemons, forbidDaemons, forbidDaemonsUnderDpkg } from "./daemons.js";
import type { ImageFiles } from "../../files/files.js";
import { hasLoader, watchingForLoader } from "./loader-watch.js";
import type { SystemLock } from "../../lock/system-lock.js";
import { AptLoan } from "./apt-loan.js";
import type { Resolver } from "./resolver.js";
import type { StandIns } from "../../short-cuts/stand-ins/stand-ins.js";
import { LOADER_SHIMS, IMAGE_ENVIRONMENT, PACKAGE_PATH } from "./script-environment.js";
import { VirtualFilesystems, type VirtualPath } from "./virtual.js";
import type { BuildServices } from "../services.js";
import { LOADERS } from "../../loaders/all.js";
import { installedIn } from "../../host/files/dpkg-status.js";

const KERNEL_PATHS: readonly VirtualPath[] = ["/proc", "/dev", "/sys"];

/** What the system needs while programs run in it. */
export interface EnterOptions {
  /** Mount /proc, /dev and /sys meanwhile. By default, only once a boot loader is installed. */
  readonly kernelFilesystems?: boolean;
  /** Make name look-ups work, whatever the spec did to resolv.conf. */
  readonly network?: boolean;
  /** Do not put a policy-rc.d in place. */
  readonly ownPolicy?: boolean;
  /** The work may never run a program of the image, so a missing emulator is no error. */
  readonly onHost?: boolean;
}

export interface ChrootParts extends BuildServices {
  readonly files: ImageFiles;
  readonly tree: Tree;
  readonly resolver: Resolver;
  readonly lock?: SystemLock;
  readonly standIns: StandIns;
}

/** Runs programs in the system. It lends the system what they need, and takes that back afterwards. */
export class Chroot {
  /** What the spec said, for a system that dpkg does not describe. */
  declaredArchitecture?: string;
  readonly virtual: VirtualFilesystems;
  private readonly aptLoan: AptLoan;
  private readonly processor = new Processor();
  /** How many calls of `enter` are under way. */
  private depth = 0;
  /** How many of them run programs of the image, and so have the stand-ins. */
  private depthInImage = 0;
  /** Whether the host's name servers were in the image already, before the outermost call. */
  private hadResolver = false;
  /** A step may run several commands at once. */
  private readonly inTurn = turns();

  constructor(private readonly parts: ChrootParts) {
    const { host, files, devices, network } = parts;
    this.virtual = new VirtualFilesystems(host, files, devices);
    this.aptLoan = new AptLoan(host, files, network, parts.lock);
  }

  async architecture(): Promise<string> {
    const dpkg = (await installedIn(this.parts.files)).find(({ name }) => name === "dpkg");
    return dpkg?.architecture || (this.declaredArchitecture ?? hostArchitecture());
  }

  /** The command that starts another inside the system. */
  async prefix(): Promise<string[]> {
    const { host, files } = this.parts;
    if (!(await files.exists("/bin/sh"))) {
      throw new BuildError("the image has no /bin/sh yet", {
        hint: "install a system first, with debootstrap or unpack-rootfs",
      });
    }
    return this.parts.network.confine(
      host.anonymous([which("chroot") ?? "chroot", files.directory]),
    );
  }

  /** The variables that make the emulator fast while packages of this architecture are installed. */
  async packageEmulation(architecture?: string): Promise<Environment> {
    const target = architecture ?? (await this.architecture());
    await this.parts.emulators.enable(target);
    const architectures = (await this.parts.files.read("/var/lib/dpkg/arch")) ?? "";
    const mayRunArm32 = /^arm(hf|el)$/m.test(architectures);
    return this.processor.environment(target, { mayRunArm32 });
  }

  run(command: readonly string[], options: RunOptions & EnterOptions = {}): Promise<RunResult> {
    const label = options.label ?? command.slice(0, 2).join(" ");
    return this.enter(options, async () => {
      const env = { ...(await this.environment()), ...options.env };
      return this.parts.host.run([...(await this.prefix()), ...command], {
        ...options,
        label,
        env,
      });
    });
  }

  script(script: string, options: RunOptions = {}): Promise<RunResult> {
    const { host, prepareScript } = this.parts;
    return this.enterForScript({}, async () => {
      const wrapper = [...(await prepareScript()), ...(await this.prefix())];
      const env = { ...(await this.environment()), ...options.env };
      return host.script(script, { ...options, env }, wrapper);
    });
  }

  /** A script on the host may well chroot by itself, so the system is prepared for it too. */
  async hostScript(script: string, options: RunOptions = {}): Promise<RunResult> {
    const { host, tree, prepareScript } = this.parts;
    await host.settle();
    const env = { ...this.loaderEnvironment(true), ROOT: tree.directory, ...options.env };
    return this.enterForScript({ onHost: true }, async () =>
      host.script(script, { ...options, env }, this.parts.network.confine(await prepareScript())),
    );
  }

  /** Keeps the system fit to run programs while `work` runs. Calls may be nested. */
  async enter<T>(options: EnterOptions, work: () => Promise<T>): Promise<T> {
    const { resolver } = this.parts;
    let wasLent = false;
    const arrive = async (): Promise<void> => {
      const isOutermost = this.depth === 0;
      this.depth++;
      if (!options.onHost) this.depthInImage++;
      wasLent = await resolver.isLent();
      if (isOutermost) {
        this.hadResolver = wasLent;
        await this.prepare(options);
      }
      if (options.kernelFilesystems) await this.virtual.borrow(KERNEL_PATHS);
      if (!options.onHost) await this.lendStandIns();
      if (options.network && !isOutermost) await this.aptLoan.lend();
      if (options.network || (await resolver.dangles())) await resolver.lend();
    };
    const leave = async (): Promise<void> => {
      this.depth--;
      if (!options.onHost && --this.depthInImage === 0) await this.parts.standIns.takeBack();
      if (this.depth === 0) await this.restore();
      else if (options.network && !wasLent) await resolver.takeBack();
    };
    try {
      await this.inTurn(arrive);
      return await work();
    } finally {
      await this.inTurn(leave);
    }
  }

  /**
   * /proc is left out unless it is needed, as under vmdb2. With it, the packages of some boards
   * write the build's device into the boot configuration.
   */
  private async prepare(options: EnterOptions): Promise<void> {
    const { files, emulators } = this.parts;
    if (!(await files.exists("/bin/sh"))) return;
    const architecture = await this.architecture();
    if (!options.onHost || missingTools(emulatorTools(architecture)).length === 0)
      await emulators.enable(architecture);
    if (!options.ownPolicy) await forbidDaemons(files);
    await this.aptLoan.lend();
    for (const loader of LOADERS) await loader.lend?.(files, PACKAGE_PATH);
    const hasDevices = (await files.stat("/dev/null"))?.isCharacterDevice();
    if (options.kernelFilesystems ?? (await hasLoader(files)))
      await this.prepareForLoader(KERNEL_PATHS);
    else if (!hasDevices) await this.virtual.borrow(["/dev"]);
  }

  private async lendStandIns(): Promise<void> {
    const { files, standIns } = this.parts;
    if (await files.exists("/bin/sh")) await standIns.lend(await this.architecture());
  }

  /** How the environment of a program in the system differs from the caller's. */
  private async environment(): Promise<Environment> {
    const emulation = this.processor.environment(await this.architecture(), { mayRunArm32: true });
    return { ...IMAGE_ENVIRONMENT, ...this.loaderEnvironment(false), ...emulation };
  }

  private loaderEnvironment(onHost: boolean): Environment {
    const volumes = this.parts.tree.mountedVolumes();
    return LOADERS.reduce(
      (all, loader) => ({ ...all, ...loader.environment?.(volumes, onHost) }),
      {},
    );
  }

  /** Undoes `prepare`. */
  private async restore(): Promise<void> {
    const { files, resolver } = this.parts;
    const isLink = (await files.stat("/etc/resolv.conf", false))?.isSymbolicLink();
    if (!this.hadResolver || isLink) await resolver.takeBack();
    await allowDaemons(files);
    for (const loader of LOADERS) await loader.takeBack?.(files);
    await this.aptLoan.takeBack();
    await this.virtual.giveBack();
  }

  private async prepareForLoader(paths: readonly VirtualPath[]): Promise<void> {
    const devices = await this.parts.devices();
    await devices.link(LOADER_SHIMS, basename(SHIMS));
    await this.virtual.borrow(paths);
    if (this.parts.standIns.areLent) await this.lendStandIns();
  }

  /** What a script finds depends on the image alone, never on the script's text. */
  private enterForScript<T>(options: EnterOptions, work: () => Promise<T>): Promise<T> {
    const { files } = this.parts;
    return this.enter({ ...options, ownPolicy: true }, async () => {
      await forbidDaemonsUnderDpkg(files);
      // The script may unmount what it has mounted itself, so nothing is mounted over that.
      const unmounted = (): VirtualPath[] =>
        KERNEL_PATHS.filter((path) => !mountAt(files.directory + path));
      const prepare = (): Promise<void> => this.inTurn(() => this.prepareForLoader(unmounted()));
      return watchingForLoader(files, prepare, work);
    });
  }
}
