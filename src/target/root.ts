import { statfs } from "node:fs/promises";
import type { Cache } from "../cache/cache.js";
import { History } from "../cache/history.js";
import type { Recipe } from "../cache/recipe.js";
import { Tree, type Volumes } from "../cache/tree.js";
import { hostArchitecture } from "../host/architecture.js";
import type { Devices } from "../host/devices.js";
import { emulatorTools, type Emulators } from "../host/emulator.js";
import { which } from "../host/environment.js";
import type { Host } from "../host/host.js";
import type { RunOptions, RunResult } from "../host/runner.js";
import { missingTools } from "../host/tools.js";
import { turns } from "../host/turns.js";
import { BuildError } from "../report/errors.js";
import { Apt } from "./apt.js";
import { APT_OPTIONS_PATH, lendAptOptions } from "./apt-settings.js";
import { bootstrap, type BootstrapOptions } from "./bootstrap.js";
import { allowDaemons, forbidDaemons } from "./daemons.js";
import { ImageFiles } from "./files.js";
import { dropHostMachineId, individualityOf } from "./identity.js";
import { Resolver } from "./resolver.js";
import { imageEnvironment, scriptNeeds } from "./script-environment.js";
import { packTarball, type PackOptions } from "./tarball-writer.js";
import { tarballFingerprint, unpackTarball } from "./tarball.js";
import { VirtualFilesystems } from "./virtual.js";

/** What the roots of one build share. */
export interface Workshop {
  readonly host: Host;
  readonly emulators: Emulators;
  readonly devices: () => Promise<Devices>;
  readonly volumes: Volumes;
  /** Undefined if the build uses none. */
  readonly cache: () => Promise<Cache | undefined>;
  /** The size of the largest staged volume; 0 if volumes keep to their sizes by themselves. */
  readonly largestFile: () => number;
  /** Settings for every apt, as NAME=VALUE. */
  readonly aptOptions: readonly string[];
}

export interface EnterOptions {
  /** Mount /proc, /dev and /sys meanwhile. By default, only once GRUB is installed. */
  readonly kernelFilesystems?: boolean;
  /** Make name look-ups work, whatever the spec did to resolv.conf. */
  readonly network?: boolean;
  /** Do not put a policy-rc.d in place. */
  readonly ownPolicy?: boolean;
  /** The work may never run a program of the image, so a missing emulator is no error. */
  readonly onHost?: boolean;
}

/** The system that is being built on a mounted volume. */
export class Root {
  readonly files: ImageFiles;
  readonly apt: Apt;
  /** @internal */
  readonly resolver: Resolver;
  /** @internal */
  readonly tree: Tree;
  private followed?: History;
  /** What the spec said, for a system that dpkg does not describe. */
  private declaredArchitecture?: string;
  private readonly virtual: VirtualFilesystems;
  private depth = 0;
  private foundLent = false;
  /** A step may run several commands at once. */
  private readonly inTurn = turns();

  /** @internal */
  constructor(
    /** @internal */
    readonly workshop: Workshop,
    /** Where it is on the host: a script's `$ROOT`. */
    readonly directory: string,
  ) {
    this.files = new ImageFiles(directory, () => workshop.host.signal);
    this.resolver = new Resolver(this.files);
    this.virtual = new VirtualFilesystems(workshop.host, this.files, workshop.devices);
    this.apt = new Apt(this);
    this.tree = new Tree(workshop.host, directory, workshop.volumes);
  }

  /** The Debian architecture of the system. */
  async architecture(): Promise<string> {
    const status = (await this.files.read("/var/lib/dpkg/status")) ?? "";
    const installed = /^Package: dpkg\n(?:.+\n)*?Architecture: (\S+)/m.exec(status)?.[1];
    return installed ?? this.declaredArchitecture ?? hostArchitecture();
  }

  /** Installs a Debian base system. */
  bootstrap(options: BootstrapOptions): Promise<void> {
    return bootstrap(this, options);
  }

  /** What `pack` stored in a tarball; undefined if another program made it. */
  fingerprintOf(tarball: string): Promise<string | undefined> {
    return tarballFingerprint(this.workshop.host, tarball);
  }

  unpack(tarball: string): Promise<void> {
    return unpackTarball(this, tarball);
  }

  /** Returns false if another build is writing the tarball. */
  pack(tarball: string, options: PackOptions): Promise<boolean> {
    return packTarball(this, tarball, options);
  }

  /** Takes the place of `bootstrap` for a system that came from a tarball. Its lists are old. */
  async resume(architecture?: string): Promise<void> {
    this.declaredArchitecture = architecture;
    if (await this.files.exists("/usr/bin/apt-get")) await this.apt.update();
  }

  /**
   * Does `work`, unless the cache has what it made of the same tree with the same recipe. Only its
   * changes to the image's files are kept; so it must do nothing else that later steps need.
   */
  async cached(recipe: Recipe, work: () => Promise<unknown>): Promise<void> {
    const { resolver } = this;
    const holdsSecret = !recipe.asked && this.workshop.host.isSecret(JSON.stringify(recipe.inputs));
    if (holdsSecret && recipe.asked === undefined)
      this.workshop.host.info(`${recipe.title}: not cached, since it uses a password`);
    const history = recipe.asked === false || holdsSecret ? undefined : await this.history();
    if (!history) {
      await work();
      return;
    }
    // The host's name servers belong in no key and no entry.
    const wasLent = await resolver.isLent();
    await resolver.takeBack();
    const inputs = { ...recipe.inputs, "an --apt-option": this.workshop.aptOptions };
    await history.perform({ ...recipe, inputs }, async () => {
      if (wasLent) await resolver.lend();
      await work();
      await resolver.takeBack();
    });
    if (wasLent) await resolver.lendFromNowOn();
  }

  /** @internal Undefined if the build uses no cache. */
  async history(): Promise<History | undefined> {
    const cache = await this.workshop.cache();
    return cache && (this.followed ??= new History(cache, this.tree, individualityOf(this)));
  }

  /** Mounts /proc, /dev, /sys and /run until teardown. */
  mountVirtualFilesystems(): Promise<void> {
    return this.virtual.keep();
  }

  /** Runs a command inside the system. */
  run(command: readonly string[], options: RunOptions & EnterOptions = {}): Promise<RunResult> {
    const label = options.label ?? command.slice(0, 2).join(" ");
    const env = imageEnvironment(command.join(" "), options);
    return this.enter(options, async () =>
      this.workshop.host.run([...(await this.chroot()), ...command], { ...options, label, env }),
    );
  }

  /** Runs a script inside the system, as `sh -ec` would. */
  script(script: string, options: RunOptions = {}): Promise<RunResult> {
    const env = imageEnvironment(script, options);
    const { kernelFilesystems, ownPolicy } = scriptNeeds(script);
    const needs = { kernelFilesystems: kernelFilesystems || undefined, ownPolicy };
    return this.enter(needs, async () =>
      this.workshop.host.script(script, { ...options, env }, [
        ...(await this.fillLimit(script)),
        ...(await this.chroot()),
      ]),
    );
  }

  /** Runs a script on the host, with `$ROOT` set. It may well chroot by itself. */
  async hostScript(script: string, options: RunOptions = {}): Promise<RunResult> {
    await this.workshop.host.settle();
    const env = { ROOT: this.directory, ...options.env };
    return this.enter({ ...scriptNeeds(script), onHost: true }, async () =>
      this.workshop.host.script(script, { ...options, env }, await this.fillLimit(script)),
    );
  }

  /**
   * Makes the system fit to run programs while `work` runs. /proc is absent unless it is needed,
   * as under vmdb2: with it, board packages write the build's device into the boot configuration.
   */
  async enter<T>(options: EnterOptions, work: () => Promise<T>): Promise<T> {
    const { files, resolver } = this;
    let wasLent = false;
    const arrive = async (): Promise<void> => {
      const outermost = this.depth++ === 0;
      wasLent = await resolver.isLent();
      if (outermost) {
        this.foundLent = wasLent;
        await this.prepare(options);
      }
      if (options.kernelFilesystems) await this.virtual.borrow(["/proc", "/dev", "/sys"]);
      if (options.network || (await resolver.dangles())) await resolver.lend();
    };
    const leave = async (): Promise<void> => {
      if (--this.depth > 0) return options.network && !wasLent ? resolver.takeBack() : undefined;
      if (!this.foundLent || (await this.isResolverLink())) await resolver.takeBack();
      await allowDaemons(files);
      if (this.workshop.aptOptions.length > 0) await files.remove(APT_OPTIONS_PATH);
      await this.virtual.giveBack();
    };
    try {
      await this.inTurn(arrive);
      return await work();
    } finally {
      await this.inTurn(leave);
    }
  }

  /** @internal Takes away what the builder put in. */
  async finish(): Promise<void> {
    await this.resolver.takeBack();
    await dropHostMachineId(this.files);
  }

  private async prepare(options: EnterOptions): Promise<void> {
    const { files } = this;
    if (!(await files.exists("/bin/sh"))) return;
    const architecture = await this.architecture();
    if (!options.onHost || missingTools(emulatorTools(architecture)).length === 0)
      await this.workshop.emulators.enable(architecture);
    if (!options.ownPolicy) await forbidDaemons(files);
    await lendAptOptions(files, this.workshop.aptOptions);
    // A new kernel's hooks run update-grub, which needs all three.
    if (options.kernelFilesystems ?? (await files.exists("/usr/sbin/grub-probe"))) {
      await this.virtual.borrow(["/proc", "/dev", "/sys"]);
    } else if (!(await files.stat("/dev/null"))?.isCharacterDevice())
      await this.virtual.borrow(["/dev"]);
  }

  /** A wrapper under which a script that writes zeros until it cannot stops at the volume's size. */
  private async fillLimit(script: string): Promise<string[]> {
    const largest = this.workshop.largestFile();
    if (largest === 0 || !script.includes("/dev/zero")) return [];
    const { bavail, bsize } = await statfs(this.directory);
    const bytes = Math.min(largest, Math.floor(bavail * bsize * 0.9));
    return ["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh", "prlimit", `--fsize=${bytes}`];
  }

  private async isResolverLink(): Promise<boolean> {
    return (await this.files.stat("/etc/resolv.conf", false))?.isSymbolicLink() ?? false;
  }

  /** @internal The command that starts another inside the system. */
  async chroot(): Promise<string[]> {
    if (!(await this.files.exists("/bin/sh"))) {
      throw new BuildError("the image has no /bin/sh yet", {
        hint: "install a system first, with debootstrap or unpack-rootfs",
      });
    }
    return this.workshop.host.anonymous([which("chroot") ?? "chroot", this.directory]);
  }
}
