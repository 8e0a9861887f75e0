import { constants, existsSync } from "node:fs";
import { copyFile, link, mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Cache } from "../cache/store/cache.js";
import type { Volumes } from "../cache/tree/tree.js";
import { digestFile } from "../host/files/digest.js";
import type { Host } from "../host/host.js";
import { turns } from "../host/turns.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { fetchFiles } from "../network/apt-client.js";
import type { Network } from "../network/network.js";
import { addressOf, labelOf, type LockContents, type LockedPackage } from "./contents.js";
import { downloadName, packageName, VENDOR_FORMAT, VENDOR_MARK, type Vendor } from "./vendor.js";

export interface StoreParts {
  readonly host: Host;
  readonly network: Network;
  readonly volumes: Volumes;
  readonly cache: () => Promise<Cache | undefined>;
}

const sumOf = ({ file }: LockedPackage): string => file?.sha256 ?? "";

/** Gets the files of a lock from the vendor directory, the cache or their servers, and checks them. */
export class LockStore {
  private readonly pool: string;
  /** Where each file that has been checked is, by its SHA-256. */
  private readonly paths = new Map<string, string>();
  /** The names of the files that the vendor directory is known to have. */
  private readonly vendored = new Set<string>();
  private readonly inTurn = turns();
  private fetchFailure?: string;

  constructor(
    private readonly parts: StoreParts,
    private readonly vendor?: Vendor,
    /** They are asked for each package before its own servers are. */
    private readonly mirrors: readonly string[] = [],
  ) {
    this.pool = parts.host.scratchPath("locked");
  }

  pathOf(sha256: string): string | undefined {
    return this.paths.get(sha256);
  }

  /** Takes up what the vendor directory has of a lock. Throws if any of it has changed. */
  async readVendor(contents: LockContents): Promise<void> {
    const { vendor } = this;
    if (!vendor) return;
    const changed = [];
    for (const { name, sha256 } of vendorFiles(contents)) {
      const [state, path] = [await vendor.check(name, sha256), join(vendor.path, name)];
      if (state === "changed") changed.push(path);
      if (state !== "sound") continue;
      this.paths.set(sha256, path);
      this.vendored.add(name);
    }
    if (changed.length > 0)
      throw new BuildError(`the lock has another SHA-256 for: ${changed.join(", ")}`, {
        hint: "restore each file; or remove it, and a build without --offline fetches it again",
      });
  }

  /** Keeps a file that a step has fetched, if the vendor directory is to get it. */
  async keep(sha256: string, path: string): Promise<void> {
    if (!this.vendor || this.paths.has(sha256)) return;
    await copyFile(path, await this.placeFor(sha256), constants.COPYFILE_FICLONE);
    this.paths.set(sha256, await this.placeFor(sha256));
  }

  /** Puts a package in the cache, where --offline can find it. */
  async remember(sha256: string, path: string): Promise<void> {
    const isEncrypted = this.parts.volumes.mounted().some(({ encrypted }) => encrypted);
    const cache = isEncrypted ? undefined : await this.parts.cache();
    if (!cache || existsSync(cache.directory.file(`${sha256}.deb`))) return;
    await cache.tolerate(async () => {
      await cache.directory.write(`${sha256}.deb`, (copy) => copyFile(path, copy));
      await cache.directory.prune();
    });
  }

  /** Gets what it can of these packages. If it then lacks one of `needed`, it names all that it lacks. */
  gather(packages: readonly LockedPackage[], needed = packages): Promise<void> {
    const lacking = (list: readonly LockedPackage[]): LockedPackage[] =>
      list.filter((entry) => entry.offers.length > 0 && !this.paths.has(sumOf(entry)));
    return this.inTurn(async () => {
      if (lacking(needed).length === 0) return;
      for (const entry of lacking(packages)) await this.takeFromCache(sumOf(entry));
      for (let attempt = 0; !this.parts.network.offline; attempt++) {
        const wanted = lacking(packages).filter((entry) => this.addressesOf(entry)[attempt]);
        if (wanted.length === 0) break;
        await this.fetch(wanted, attempt);
      }
      if (lacking(needed).length > 0) throw this.missing(lacking(packages));
    });
  }

  /** Readies all that the vendor directory lacks of a lock. */
  async fillVendor(contents: LockContents): Promise<void> {
    const { vendor } = this;
    if (!vendor) return;
    await this.gather(contents.packages);
    for (const { name, sha256 } of vendorFiles(contents)) {
      const path = this.paths.get(sha256);
      if (path && !this.vendored.has(name) && (await vendor.check(name, sha256)) !== "sound")
        await vendor.add(name, path);
    }
    if (existsSync(join(vendor.path, VENDOR_MARK))) return;
    await writeFile(await this.placeFor(VENDOR_MARK), VENDOR_FORMAT);
    await vendor.add(VENDOR_MARK, await this.placeFor(VENDOR_MARK));
  }

  private async takeFromCache(sha256: string): Promise<void> {
    const cache = await this.parts.cache();
    if (!cache) return;
    const [source, copy] = [cache.directory.file(`${sha256}.deb`), await this.placeFor(sha256)];
    // The cache may be pruned meanwhile. Trouble with it never fails a build.
    await link(source, copy)
      .catch(() => copyFile(source, copy, constants.COPYFILE_FICLONE))
      .then(() => cache.directory.touch(`${sha256}.deb`))
      .catch(() => undefined);
    await this.accept(sha256);
  }

  private addressesOf({ offers }: LockedPackage): string[] {
    const mirrored = this.mirrors.flatMap((mirror) =>
      offers.map((offer) => ({ ...offer, uri: mirror.replace(/\/+$/, "") })),
    );
    return [...new Set([...mirrored, ...offers].map(addressOf))];
  }

  private async fetch(packages: readonly LockedPackage[], attempt: number): Promise<void> {
    const { host, network } = this.parts;
    const requests = [];
    // While packages are updated, several entries may have one file.
    for (const entry of new Map(packages.map((one) => [sumOf(one), one])).values()) {
      const [url = "", sum] = [this.addressesOf(entry)[attempt], sumOf(entry)];
      requests.push({ url, sum, file: await this.placeFor(sum) });
    }
    host.progress({ label: "downloading", done: 0, total: 0 });
    await fetchFiles(host, network, requests).catch((error: unknown) => {
      host.signal.throwIfAborted();
      if (!(error instanceof BuildError)) throw error;
      this.fetchFailure = error.message;
    });
    for (const { sum, file } of requests)
      if (await this.accept(sum)) await this.remember(sum, file);
  }

  /** Takes up a file of the pool if it has the right bytes, and else removes it. */
  private async accept(sha256: string): Promise<boolean> {
    const path = await this.placeFor(sha256);
    if ((await ifPresent(digestFile(path, this.parts.host.signal))) === sha256)
      this.paths.set(sha256, path);
    else await rm(path, { force: true });
    return this.paths.has(sha256);
  }

  private async placeFor(name: string): Promise<string> {
    await mkdir(this.pool, { recursive: true });
    return join(this.pool, name);
  }

  private missing(packages: readonly LockedPackage[]): BuildError {
    const places = [this.vendor?.path, "the cache", !this.parts.network.offline && "their servers"];
    const where = places.filter(Boolean).join(" or ");
    return new BuildError(
      `cannot get these locked packages from ${where}: ${packages.map(labelOf).join(", ")}`,
      {
        output: this.fetchFailure ? [this.fetchFailure] : undefined,
        hint: "name a place that has them with --vendor or --lock-mirror, or take today's versions with --update-lock",
      },
    );
  }
}

function vendorFiles({ packages, downloads }: LockContents): { name: string; sha256: string }[] {
  return [
    ...packages
      .filter(({ offers }) => offers.length > 0)
      .map((entry) => ({ name: packageName(entry), sha256: sumOf(entry) })),
    ...downloads.map(({ sha256 }) => ({ name: downloadName(sha256), sha256 })),
  ];
}
