import { basename } from "node:path";
import { ARCHIVE } from "../cache/store/packages.js";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import type { ImageFiles } from "../files/files.js";
import { Asked } from "./asked.js";
import {
  addressKey,
  addressOf,
  idOf,
  isSameSuite,
  labelOf,
  type LockContents,
  type LockedFile,
  type LockedSource,
  type PackageId,
  type Place,
  type Suite,
  withoutLogin,
} from "./contents.js";
import { addOffer, entryOf, type Entries } from "./entries.js";
import { identify, installedPackages, sha512Of, type PackageFile } from "./installed.js";
import { fetchedSuites, findStanzas, readList, type FetchedSuite } from "./lists.js";
import type { LockMode } from "./mode.js";
import type { LockStore } from "./store.js";

/** Works out a new lock from what the build's own apt fetches and installs. */
export class Recording implements LockMode {
  private sources: LockedSource[] = [];
  private readonly packages: Entries = new Map();
  private readonly asked = new Asked();
  /** Where apt first looked for each package file, by the file's path. A server may redirect it. */
  private readonly origins = new Map<string, string>();
  private readonly others = { downloads: [] as LockedFile[], tarballs: [] as LockedFile[] };
  /** The package files that apt has fetched since the lists were last searched. */
  private readonly requested = new Set<string>();
  private readonly warned = new Set<string>();

  constructor(
    private readonly host: Host,
    private readonly store: LockStore,
  ) {}

  async observe(
    files: ImageFiles,
    debs: readonly PackageFile[],
    areInstalled = false,
  ): Promise<void> {
    const installed = await installedPackages(files);
    // dpkg may have been run directly, on a file that apt downloaded.
    const unseen = this.unknownOf(installed);
    const sums = new Set([...this.packages.keys(), ...debs.map(({ sha256 }) => sha256)]);
    const labels = new Set(installed.map(labelOf));
    const counts = (id: PackageId): boolean => !areInstalled || labels.has(labelOf(id));
    const lists = [];
    for (const suite of await fetchedSuites(files)) {
      if (!this.addSource(suite)) continue;
      for (const [index, path] of suite.lists) {
        const [list, place] = [await readList(this.host, files, path), { ...suite, index }];
        lists.push({ list, place });
        for (const stanza of this.search(list, suite, sums, unseen))
          if (counts(idOf(stanza))) addOffer(this.packages, entryOf(stanza, place));
        for (const { stanza, sha256 } of await searchBySha512(list, debs))
          if (counts(idOf(stanza))) addOffer(this.packages, entryOf(stanza, place, sha256));
        this.asked.search(list, place);
      }
    }
    this.requested.clear();
    for (const deb of debs) await this.addFile(deb, counts);
    this.adopt(unseen);
    for (const { list, place } of lists) this.addOrder(list, place);
  }

  /** Is told of a command line of a system's apt, before that looks its words up. */
  async noteCommand(files: ImageFiles, command: readonly string[]): Promise<void> {
    if (this.asked.add(command)) await this.observe(files, []);
  }

  /** Is told that a system's apt is about to fetch `address` to `path`, perhaps not to install it. */
  async noteRequest(files: ImageFiles, address: string, path: string): Promise<void> {
    if (address.endsWith(".dsc"))
      this.warnOnce("a locked build could not fetch source packages", "use download steps instead");
    if (!address.endsWith(".deb")) return;
    this.requested.add(addressKey(address));
    if (!this.origins.has(path)) this.origins.set(path, withoutLogin(address));
    // A script may remove the lists before anything else is installed.
    if (!path.startsWith(`${ARCHIVE}/`)) await this.observe(files, []);
  }

  adopt(packages: readonly PackageId[]): void {
    for (const id of this.unknownOf(packages))
      this.packages.set(labelOf(id), { ...id, offers: [], fields: {}, systems: [] });
  }

  noteDefault(used: Suite): void {
    this.sources = this.sources.map((source) =>
      isSameSuite(source, used) ? { ...source, isDefault: true } : source,
    );
  }

  admit(kind: "downloads" | "tarballs", { name, sha256 }: LockedFile): void {
    const shown = this.holdsSecret(name) ? "-" : name.replace(/\p{Cc}/gu, "?");
    if (!this.others[kind].some((other) => other.sha256 === sha256))
      this.others[kind].push({ name: shown, sha256 });
  }

  conclude(systems: readonly (readonly PackageId[])[]): LockContents {
    const labels = systems.map((packages) => new Set(packages.map(labelOf)));
    const packages = [...this.packages.values()].map((entry) => ({
      ...entry,
      systems: labels.flatMap((own, index) => (own.has(labelOf(entry)) ? index + 1 : [])),
    }));
    const offered = new Set(
      packages.flatMap(({ offers }) => offers.map(addressOf).map(addressKey)),
    );
    const stray = [...this.origins.values()].find((address) => !offered.has(addressKey(address)));
    if (stray)
      this.warnOnce(
        `a locked build could not fetch ${stray}: no list vouches for it`,
        "a lock needs a source with a plain http(s) address, and SHA256 sums for what is only downloaded",
      );
    return { sources: this.sources, packages, named: this.asked.beyond(packages), ...this.others };
  }

  private addOrder(list: Buffer, place: Place): void {
    const order = this.asked.orderIn(list, [...this.packages.values()]);
    this.sources = this.sources.map((source) =>
      isSameSuite(source, place)
        ? { ...source, orders: { ...source.orders, [place.index]: order } }
        : source,
    );
  }

  private search(
    list: Buffer,
    { uri }: Suite,
    sums: ReadonlySet<string>,
    packages: readonly PackageId[],
  ): string[] {
    const [names, labels] = [packages.map(({ name }) => name), packages.map(labelOf)];
    const isRequested = (name: string): boolean => this.requested.has(addressKey(`${uri}/${name}`));
    const named =
      names.length > 0 ? findStanzas(list, "Package", (name) => names.includes(name)) : [];
    return [
      ...findStanzas(list, "SHA256", (sum) => sums.has(sum.toLowerCase())),
      ...(this.requested.size > 0 ? findStanzas(list, "Filename", isRequested) : []),
      ...named.filter((stanza) => labels.includes(labelOf(idOf(stanza)))),
    ];
  }

  private unknownOf(packages: readonly PackageId[]): PackageId[] {
    const known = new Set([...this.packages.values()].map(labelOf));
    return packages.filter((id) => !known.has(labelOf(id)));
  }

  /** Returns false for a source that a lock cannot replace. */
  private addSource({ uri, suite, release, lists }: FetchedSuite): boolean {
    if (!/^https?:/.test(uri)) {
      if (!/^(file|copy):/.test(uri))
        this.warnOnce(`a locked build cannot use ${uri}`, "give the source an http(s) address");
      return false;
    }
    if (this.holdsSecret(uri))
      throw new BuildError(`the address ${uri} holds a secret, which must not be in the lock`, {
        hint: "give it as a password: in /etc/apt/auth.conf.d, or as https://USER:PASSWORD@SERVER",
      });
    const earlier = this.sources.find((other) => isSameSuite(other, { uri, suite }));
    const indexes = [...new Set([...(earlier?.indexes ?? []), ...lists.keys()])];
    const others = this.sources.filter((other) => other !== earlier);
    this.sources = [
      ...others,
      { uri, suite, isDefault: false, orders: {}, ...earlier, release, indexes },
    ];
    return true;
  }

  private async addFile(deb: PackageFile, counts: (id: PackageId) => boolean): Promise<void> {
    const { path, ...file } = deb;
    const known = this.packages.get(file.sha256);
    if (known?.offers.length) {
      await this.store.keep(file.sha256, path);
      await this.store.remember(file.sha256, path);
    }
    const id = known ? undefined : await identify(this.host, deb);
    if (!id || !counts(id)) return;
    this.packages.set(file.sha256, { ...id, file, offers: [], fields: {}, systems: [] });
    this.host.info(`lock: ${basename(path)} is from no server, so only its checksum is kept`);
  }

  /** A short secret or a plain word may be part of an address by chance. */
  private holdsSecret(text: string): boolean {
    return this.host.knownSecrets.some(
      (secret) => secret.length >= 8 && !/^[a-z]{1,15}$/i.test(secret) && text.includes(secret),
    );
  }

  private warnOnce(message: string, hint: string): void {
    if (!this.warned.has(message)) this.host.warn(message, hint);
    this.warned.add(message);
  }
}

/** The stanzas of these files, in a list that has no SHA-256 sums. */
async function searchBySha512(
  list: Buffer,
  debs: readonly PackageFile[],
): Promise<{ stanza: string; sha256: string }[]> {
  const found = [];
  for (const deb of list.includes("\nSHA256: ") || !list.includes("\nSHA512: ") ? [] : debs) {
    const wanted = await sha512Of(deb);
    const stanzas = findStanzas(list, "SHA512", (sum) => sum.toLowerCase() === wanted);
    found.push(...stanzas.map((stanza) => ({ stanza, sha256: deb.sha256 })));
  }
  return found;
}
