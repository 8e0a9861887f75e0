import { lutimes, readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { BUILDER_MOUNT } from "../cache/runtime.js";
import { ARCHIVE } from "../cache/store/packages.js";
import { digestFile } from "../host/files/digest.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { APT_INDEXES, LISTS } from "../host/files/apt-paths.js";
import type { ListsParts } from "../network/lists.js";
import type { ArchiveSource } from "../network/archive.js";
import { parseLogins } from "../network/logins.js";
import type { PackageId } from "./contents.js";
import { installedPackages, measure } from "./installed.js";
import type { Lock } from "./lock.js";
import { lockedMethods, methodSettings, watchedMethods, watchSettings } from "./methods.js";
import { CONSENT, serveApt, type Role } from "./relay.js";
import { fetchTodaySetting, todayInImage, todayOnHost } from "./today.js";

/** A lock has none of these lists, so the programs that read them must never get any. */
const OTHER_LISTS = [
  ...["CNF", "Contents-deb", "Contents-deb-legacy", "Contents-udeb", "DEP-11", "DEP-11-icons"],
  ...["small", "hidpi", "large", "large-hidpi"].map((size) => `DEP-11-icons-${size}`),
];
/** What is made from the lists. */
const DERIVED = [...APT_INDEXES, "/var/lib/dpkg/available-old"];
const LOGINS = "/etc/apt/auth.conf.d";
const AVAILABLE = "/var/lib/dpkg/available";

/** Connects one system, and every apt that works on it, to the build's lock. */
export class SystemLock {
  private readonly name: string;
  /** Where the system's apt has put the packages that it fetched from servers. */
  private readonly downloaded: string[] = [];
  private isAdopted = false;
  private inImage?: Promise<string[]>;
  private onHost?: Promise<string[]>;

  constructor(
    private readonly parts: ListsParts,
    readonly build: Lock,
  ) {
    this.name = `lock-${build.nextNumber()}`;
  }

  /** The settings for the system's own apt. `shared` is the directory that it sees as BUILDER_MOUNT. */
  imageSettings(shared: string): Promise<string[]> {
    return (this.inImage ??= this.serveImage(shared));
  }

  /** The settings for the host's apt, while it bootstraps the system. */
  bootstrapSettings(): Promise<string[]> {
    this.isAdopted = true;
    return (this.onHost ??= this.serveHost());
  }

  /** Is told of a bootstrap, before anything is read from its mirror. */
  async expectBootstrap(source: ArchiveSource, architecture: string): Promise<void> {
    const { replay, renewal } = this.build;
    const locked = new Set(replay?.contents.packages.map((entry) => entry.architecture));
    if (replay && !locked.has(architecture))
      throw new BuildError(`${replay.name} lacks packages for ${architecture}`, {
        hint: "give each architecture a lock of its own, or renew this one with --update-lock",
      });
    if (renewal) this.build.renewFrom(await todayOnHost(this.parts, source, architecture));
  }

  /** Deals with the packages that a bootstrap has installed. Their files must still be there. */
  async noteBootstrap(): Promise<void> {
    await this.observe(await this.archived(), true);
  }

  /** Deals with a tarball that has just been unpacked. */
  async noteTarball(path: string): Promise<void> {
    const sha256 = await digestFile(path, this.parts.host.signal);
    this.build.mode.admit("tarballs", { name: basename(path), sha256 });
    await this.adopt();
  }

  /** Removes all that differs between a lock's lists and the real ones, and returns the packages. */
  async finish(): Promise<PackageId[]> {
    const { files } = this.parts;
    if (!this.isAdopted) await this.adopt();
    if (this.build.recording) await this.observe([]);
    for (const name of await files.list(LISTS))
      if ((await files.stat(`${LISTS}/${name}`, false))?.isDirectory() === false && name !== "lock")
        await files.remove(`${LISTS}/${name}`);
    for (const path of DERIVED) await files.remove(path);
    if (await files.exists(AVAILABLE)) await files.write(AVAILABLE, "");
    // A file that apt has fetched has its server's time, and a directory changes if a password is lent.
    for (const path of [...(await this.archived()), ...this.downloaded, LOGINS])
      await ifPresent(lutimes(await files.resolve(path, false), new Date(), new Date()));
    return installedPackages(files);
  }

  private async adopt(): Promise<void> {
    this.isAdopted = true;
    this.build.mode.adopt(await installedPackages(this.parts.files));
  }

  private async archived(): Promise<string[]> {
    const names = (await this.parts.files.list(ARCHIVE)).filter((name) => name.endsWith(".deb"));
    return names.map((name) => `${ARCHIVE}/${name}`);
  }

  private async observe(paths: readonly string[], areInstalled = false): Promise<void> {
    const { host, files } = this.parts;
    const debs = [];
    for (const path of paths) debs.push(await measure(host, await files.resolve(path)));
    await this.build.mode.observe(files, debs, areInstalled);
  }

  private async serveImage(shared: string): Promise<string[]> {
    const { host, files, network } = this.parts;
    const { replay, recording, renewal } = this.build;
    if (!this.isAdopted) await this.adopt();
    const [onHost, inImage] = [join(shared, this.name), `${BUILDER_MOUNT}/${this.name}`];
    const hook = (work: (lines: readonly string[]) => Promise<unknown>): Role => ({
      answer: (lines) => work(lines).then(() => CONSENT),
    });
    await serveApt(host, onHost, {
      "install-hook": hook((paths) => this.observe(paths)),
      "update-hook": hook(() => this.observe([])),
      "today-hook": hook(async () => {
        this.build.renewFrom(
          await todayInImage(this.parts, inImage, replay?.contents.sources ?? []),
        );
      }),
      dpkg: hook(async ([pid = ""]) => {
        const command = (await ifPresent(readFile(`/proc/${Number(pid)}/cmdline`, "utf8"))) ?? "";
        await recording?.noteCommand(files, command.split("\0"));
      }),
      ...this.methods((path) => files.resolve(path)),
    });
    return [
      `DPkg::Pre-Install-Pkgs::=${inImage}/install-hook`,
      ...OTHER_LISTS.map((name) => `Acquire::IndexTargets::deb::${name}::DefaultEnabled=false`),
      ...(replay ? methodSettings(inImage) : watchSettings(inImage)),
      ...(recording
        ? [`APT::Update::Post-Invoke::=${inImage}/update-hook`, `Dir::Bin::dpkg=${inImage}/dpkg`]
        : []),
      ...(renewal ? [await fetchTodaySetting(network, { onHost, inImage })] : []),
    ];
  }

  private async serveHost(): Promise<string[]> {
    const { host, network } = this.parts;
    if (!this.build.replay) return [];
    const directory = join(await network.privateDirectory(), this.name);
    await serveApt(
      host,
      directory,
      this.methods((path) => Promise.resolve(path), false),
    );
    return methodSettings(directory);
  }

  private methods(
    resolve: (path: string) => Promise<string>,
    isImages = true,
  ): Record<string, Role> {
    const { replay } = this.build;
    // What a bootstrap has fetched is looked up when it ends.
    const recording = isImages ? this.build.recording : undefined;
    if (!replay)
      return watchedMethods(async (address, path) => {
        if (address.endsWith(".deb")) this.downloaded.push(path);
        await recording?.noteRequest(this.parts.files, address, path);
      });
    return lockedMethods({
      resolve,
      repositories: replay.repositories,
      onUnknown: (address) => replay.refuse(address),
      obtain: async (entry, address, path) => {
        await recording?.noteRequest(this.parts.files, address, path);
        if (!this.build.store.pathOf(entry.file?.sha256 ?? "")) await this.learnLogins(address);
        return replay.obtain(entry);
      },
    });
  }

  /** The host fetches for the system, so it needs the passwords that only the system's apt has. */
  private async learnLogins(address: string): Promise<void> {
    const { files, network } = this.parts;
    await network.use(address);
    const parts = (await files.list(LOGINS)).map((name) => `${LOGINS}/${name}`);
    for (const path of ["/etc/apt/auth.conf", ...parts].filter((file) => file.endsWith(".conf")))
      for (const login of parseLogins((await files.read(path)) ?? "")) network.addLogin(login);
  }
}
