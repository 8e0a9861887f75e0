import { basename } from "node:path";
import { ARCHIVE } from "../../cache/store/packages.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import type { ImageFiles } from "../files/files.js";
import {
  addressKey,
  addressOf,
  entryOf,
  idOf,
  isSameList,
  isSameSuite,
  labelOf,
  pickFields,
  type LockContents,
  type LockedFile,
  type LockedPackage,
  type LockedSource,
  type Offer,
  type PackageId,
  type Suite,
  withoutLogin,
} from "./contents.js";
import { identify, installedPackages, sha512Of, type PackageFile } from "./installed.js";
import { fetchedSuites, findStanzas, readList, type FetchedSuite } from "./lists.js";
import { orderIn, rivalsAmong, selectedBy, wordsOf } from "./mentions.js";
import type { LockMode } from "./mode.js";
import type { LockStore } from "./store.js";

/** Stands for the SHA-256 of a file that is never fetched, if its list has none. */
const UNKNOWN_SUM = "0".repeat(64);

/** Packages by their SHA-256; or by their label, if no file was seen. */
type Entries = Map<string, LockedPackage>;

/** Works out a new lock from what the build's own apt fetches and installs. */
export class Recording implements LockMode {
  private sources: LockedSource[] = [];
  private readonly packages: Entries = new Map();
  private readonly named: Entries = new Map();
  /** What apt's command lines have held, and how many of the packages that each selects matter. */
  private readonly words = new Map<string, "one" | "all">();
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
    const bySha512 = new Map<string, string>();
    const lists = [];
    for (const suite of await fetchedSuites(files)) {
      if (!this.addSource(suite)) continue;
      for (const [index, path] of suite.lists) {
        const [list, place] = [await readList(this.host, files, path), { ...suite, index }];
        lists.push({ list, place });
        for (const stanza of this.search(list, suite, sums, unseen))
          if (counts(idOf(stanza))) addOffer(this.packages, entryOf(stanza, place));
        for (const stanza of selectedBy(list, this.words))
          addOffer(this.named, entryOf(stanza, place, UNKNOWN_SUM));
        if (list.includes("\nSHA256: ")) continue;
        if (bySha512.size === 0)
          for (const deb of debs) bySha512.set(await sha512Of(deb), deb.sha256);
        for (const stanza of findStanzas(list, "SHA512", (sum) => bySha512.has(sum))) {
          const sum = bySha512.get(pickFields(stanza, ["SHA512"]).SHA512 ?? "");
          if (counts(idOf(stanza))) addOffer(this.packages, entryOf(stanza, place, sum));
        }
      }
    }
    this.requested.clear();
    for (const deb of debs) await this.addFile(deb, counts);
    this.adopt(unseen);
    for (const { list, place } of lists) this.addOrder(list, place);
  }

  /** Is told of a command line of a system's apt, before that looks its words up. */
  async noteCommand(files: ImageFiles, command: readonly string[]): Promise<void> {
    const wanted = command.some((word) => word.endsWith("apt-mark")) ? "all" : "one";
    const fresh = wordsOf(command).filter(
      (word) => !["all", wanted].includes(this.words.get(word) ?? ""),
    );
    for (const word of fresh) this.words.set(word, wanted);
    if (fresh.length > 0) await this.observe(files, []);
  }

  /** Is told that a system's apt is about to fetch `address` to `path`, perhaps not to install it. */
  async noteRequest(files: ImageFiles, address: string, path: string): Promise<void> {
    if (address.endsWith(".dsc"))
      throw new BuildError("a locked build could not fetch source packages", {
        hint: "use download steps instead",
      });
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
      throw new BuildError(`a locked build could not fetch ${stray}: no list vouches for it`, {
        hint: "a lock needs a source with a plain http(s) address, and SHA256 sums for what is only downloaded",
      });
    return { sources: this.sources, packages, named: this.onlyNamed(), ...this.others };
  }

  /** A package that was fetched, in any version, makes its name known already. */
  private onlyNamed(): LockedPackage[] {
    const fetched = [...this.packages.values()].filter(({ offers }) => offers.length > 0);
    const names = new Set(fetched.map(({ name }) => name));
    return [...this.named.values()].filter(({ name }) => !names.has(name));
  }

  /** A word that no stanza has may still be known to apt, from another package's relations. */
  private addOrder(list: Buffer, place: Omit<Offer, "filename">): void {
    const entries = [...this.packages.values(), ...this.named.values()];
    const known = new Set(
      entries.filter(({ offers }) => offers.length > 0).map(({ name }) => name),
    );
    const unknown = [...this.words.keys()].filter((word) => !known.has(word));
    const order = orderIn(list, [...new Set([...rivalsAmong(entries), ...unknown])]);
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

  /** Returns false for a source that a lock cannot stand in for. */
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
      { uri, suite, release, isDefault: false, orders: {}, ...earlier, indexes },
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

/** Adds an entry of one list, or only its offer if another list has offered the same file. */
function addOffer(entries: Entries, entry: ReturnType<typeof entryOf>): void {
  if (!entry) return;
  const key = entry.file.sha256 === UNKNOWN_SUM ? labelOf(entry) : entry.file.sha256;
  const earlier = entries.get(key);
  if (!earlier?.offers.length) return void entries.set(key, entry);
  const added = entry.offers.filter(
    (own) => !earlier.offers.some((other) => isSameList(other, own)),
  );
  entries.set(key, { ...earlier, offers: [...earlier.offers, ...added] });
}
