import { CommandError } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import { isInstalled } from "../../host/files/dpkg-status.js";
import { explainApt, explainExcluded, explainLapse } from "./apt-errors.js";
import { retrying, TRANSIENT } from "../../network/retry.js";
import { checkLists, otherLists } from "../../network/lists.js";
import { withLocalInputs } from "./local-inputs.js";
import {
  commandOf,
  recipeOf,
  type AptOptions,
  type AptRequest,
  type InstallOptions,
} from "./request.js";
import { packageEnvironment, warnOfWithheld } from "../chroot/package-environment.js";
import { PACKAGE_PATH } from "../chroot/script-environment.js";
import type { SystemParts } from "../parts.js";
import { LOADERS } from "../../loaders/all.js";
import { withHostNames } from "./host-names.js";
import { MARK_DPKG } from "../../cache/lists.js";
import { LIST_DOWNLOADS, parseDownloads, type Download } from "../../cache/store/packages.js";
import { APT_INDEXES } from "../../host/files/apt-paths.js";
import { choose, type Choice } from "./choice.js";
import { sourceTexts } from "../../network/sources.js";

const SETTINGS = [
  "Acquire::Retries=2",
  "APT::Status-Fd=4",
  "Dpkg::Use-Pty=0",
  ...MARK_DPKG,
  "Dpkg::Options::=--force-unsafe-io",
  // Nobody can answer dpkg's question about a changed configuration file, so the spec's version is
  // kept.
  "Dpkg::Options::=--force-confdef",
  "Dpkg::Options::=--force-confold",
];

/** With lists from an earlier day, apt only warns of a signature that it refuses. */
const KEPT_OLD_LISTS = /previous index files will be used/;
const OLD_LISTS = "going on with the package lists that the image has";
const QUIETLY = { capture: true, mayFail: true };

/** The package manager of the system being built. */
export class Apt {
  private updateFailure?: string;
  private hasUpdated = false;
  /** The sources as they were when apt last read them without an error. */
  private readableSources?: string;
  private readonly preparations: (() => Promise<unknown>)[] = [];

  /** @internal */
  constructor(private readonly parts: SystemParts) {}

  /** Renews the package lists, as apt-get update does, unless they are already current. */
  async update(): Promise<void> {
    const { host, files, chroot, stepCache, shortCuts } = this.parts;
    for (const work of this.preparations) await work();
    const wanted = await chroot.run(["apt-get", "update", "--print-uris"], QUIETLY);
    const lists = wanted.status === 0 ? await checkLists(this.parts, wanted.stdout) : undefined;
    this.updateFailure = undefined;
    if (wanted.status === 0) this.readableSources = await sourceTexts(files);
    // What a first update leaves behind must not depend on whether the lists are a lock's.
    if (shortCuts.currentLists && lists?.current && (this.hasUpdated || !this.parts.lock)) return;
    this.hasUpdated = true;
    let warnings: string[] = [];
    const badSignature = () => warnings.find((line) => KEPT_OLD_LISTS.test(line));
    const recipe = {
      title: "apt-get update",
      inputs: { "a source's Release file": lists?.releases, "what has expired": lists?.lapses },
      asked: lists ? undefined : false,
      countsAsEdits: true,
      obstacle: async () =>
        badSignature() ? "apt refused a source" : otherLists(files, lists?.releases ?? []),
    };
    try {
      await stepCache.perform(recipe, () =>
        retrying(host, async () => {
          warnings = await this.aptGet(["update"]);
          // apt only warns of a source that it cannot reach.
          const failure = warnings.find(
            (line) => line.startsWith("W: Failed to fetch") && TRANSIENT.test(line),
          );
          if (failure) throw new BuildError(failure.replace(/^W: Failed/, "failed"));
        }),
      );
      const line = badSignature();
      if (line) host.warn((explainLapse([line]) ?? { message: line.slice(3) }).message, OLD_LISTS);
    } catch (error) {
      host.signal.throwIfAborted();
      if (!(error instanceof BuildError) || error instanceof CommandError) throw explainApt(error);
      // A source that cannot be reached is no error yet: it may be meant for the finished system's
      // network.
      this.updateFailure = error.message;
      host.warn(error.message, OLD_LISTS);
    }
  }

  /** Renews the package lists, and installs these packages, named as apt-get takes them. The result is cached. */
  install(packages: readonly string[], options: InstallOptions = {}): Promise<void> {
    return this.change({ ...options, action: "install", packages });
  }

  /** Removes these packages and those that depend on them, but keeps their configuration files. */
  remove(packages: readonly string[], options: AptOptions = {}): Promise<void> {
    return this.change({ ...options, action: "remove", packages });
  }

  /** Like `remove`, but the configuration files go too. */
  purge(packages: readonly string[], options: AptOptions = {}): Promise<void> {
    return this.change({ ...options, action: "purge", packages });
  }

  /** Upgrades those of these packages that are installed; or, given none, all, as dist-upgrade does. */
  upgrade(packages: readonly string[] = [], options: AptOptions = {}): Promise<void> {
    return this.change({ ...options, action: "upgrade", packages });
  }

  /** Removes these packages, and all that were installed only for others and are no longer needed. */
  autoremove(packages: readonly string[] = [], options: AptOptions = {}): Promise<void> {
    return this.change({ ...options, action: "autoremove", packages });
  }

  /** Keeps these packages as they are, during the build and in the finished system. */
  async hold(packages: readonly string[]): Promise<void> {
    const { files, chroot, lock } = this.parts;
    await this.update();
    const command = ["apt-mark", "hold", ...packages];
    await lock?.build.recording?.noteCommand(files, command);
    // These options keep it from leaving an index in the image.
    const options = ["-oDir::Cache::pkgcache=", "-oDir::Cache::srcpkgcache="];
    await chroot.run([...command, ...options]).catch((error: unknown) => {
      throw explainApt(error, this.updateFailure);
    });
  }

  /**
   * Announces a later call of `install` with these arguments. Its packages are then fetched while
   * the bootstrap or an earlier install runs. Nothing is installed, and a wrong guess does no harm.
   */
  expect(packages: readonly string[], options: Pick<AptOptions, "recommends"> = {}): void {
    this.parts.installs.expect({ ...options, packages });
  }

  /** Has `work` done before each later update of the lists, with which every change of packages starts. */
  beforeUpdate(work: () => Promise<unknown>): void {
    this.preparations.push(work);
  }

  /** Asks the system's apt whether it can read its sources. Returns its first error, or undefined if it can. */
  async sourcesFault(): Promise<string | undefined> {
    const { files, chroot } = this.parts;
    const texts = await sourceTexts(files);
    if (texts === this.readableSources || !(await files.exists("/usr/bin/apt-get")))
      return undefined;
    const command = ["sh", "-c", "apt-get indextargets --no-release-info 2>&1 >/dev/null"];
    const { status, stdout } = await chroot.run(command, {
      ...QUIETLY,
      env: { LC_ALL: "C" },
      kernelFilesystems: false,
    });
    if (status === 0) this.readableSources = texts;
    return /^E: (.*)/m.exec(stdout)?.[1];
  }

  /** Whether the package is installed and configured. */
  isInstalled(name: string): Promise<boolean> {
    return isInstalled(this.parts.files, name);
  }

  private async change(request: AptRequest): Promise<void> {
    const { host, files, chroot, stepCache, lock } = this.parts;
    await this.update();
    await lock?.build.recording?.noteCommand(files, request.packages);
    const kernelFilesystems =
      LOADERS.some(({ needsMounts }) => request.packages.some((name) => needsMounts?.test(name))) ||
      undefined;
    let choice: Choice | undefined;
    // A lock's lists never change.
    const recipe = {
      ...recipeOf(request),
      ...(!lock && { choose: async () => (choice = await choose(this.parts, request))?.digest }),
    };
    await stepCache.perform(recipe, () =>
      chroot.enter({ network: true, kernelFilesystems }, async () => {
        const start = Date.now();
        await withLocalInputs(this.parts, request, () => this.carryOut(request, choice)).catch(
          async (error: unknown) => {
            throw await explainExcluded(files, explainApt(error, this.updateFailure));
          },
        );
        if (request.clean ?? true) await this.aptGet(["clean"]);
        await warnOfWithheld(host, files, start);
      }),
    );
    // A result from the cache may have been made with other lists, and so with another index.
    if (request.clean ?? true) for (const path of APT_INDEXES) await files.remove(path);
    else await chroot.run(["apt-get", "install", "--print-uris"], QUIETLY);
    for (const loader of LOADERS) await loader.afterInstall?.(host, files);
  }

  private async carryOut(request: AptRequest, choice?: Choice): Promise<void> {
    const { host, files, chroot, installs } = this.parts;
    const command = commandOf(request);
    const forDpkg = ["-o", `DPkg::Path=${PACKAGE_PATH}`];
    for (const loader of LOADERS) forDpkg.push(...((await loader.aptOptions?.(files)) ?? []));
    const ask = async (more: readonly string[]): Promise<Download[]> =>
      parseDownloads(
        (await chroot.run(["apt-get", ...command, ...more, ...LIST_DOWNLOADS], QUIETLY)).stdout,
      );
    await installs.perform(request, {
      architecture: await chroot.architecture(),
      downloads: async (more) => choice?.downloads ?? ask(more),
      run: (more) => retrying(host, () => this.aptGet([...command, ...more, ...forDpkg])),
    });
  }

  /** Runs apt-get in the image, shows its progress, and returns its warnings. */
  private async aptGet(command: readonly string[]): Promise<string[]> {
    const { host, chroot } = this.parts;
    const warnings: string[] = [];
    const onLine = (line: string): boolean => {
      if (line.startsWith("W: ") && warnings.length < 100) warnings.push(line);
      const [, kind, percent] = /^(dl|pm)status:.*?:(\d+(?:\.\d+)?):/.exec(line) ?? [];
      if (kind)
        host.progress({
          label: kind === "dl" ? "downloading" : "installing",
          done: Number(percent),
          total: 100,
        });
      return kind !== undefined;
    };
    const settings = SETTINGS.flatMap((setting) => ["-o", setting]);
    const env = { ...(await packageEnvironment(host)), ...(await chroot.packageEmulation()) };
    await withHostNames(this.parts, (more) =>
      chroot.run(["sh", "-c", 'exec apt-get "$@" 4>&1', "sh", ...settings, ...more, ...command], {
        label: `apt-get ${command[0] ?? ""}`,
        env,
        network: true,
        onLine,
      }),
    );
    return warnings;
  }
}
