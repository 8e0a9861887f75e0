import { basename } from "node:path";
import { ARCHIVE } from "../../cache/store/packages.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import type { ImageFiles } from "../files/files.js";
import {
  addressKey,
  idOf,
  isSameSuite,
  labelOf,
  PACKAGE_FIELDS,
  pickFields,
  type LockContents,
  type LockedFile,
  type LockedPackage,
  type LockedSource,
  type Offer,
  type PackageId,
  type Suite,
} from "./contents.js";
import { identify, installedPackages, type PackageFile } from "./installed.js";
import { fetchedSuites, findStanzas, readList, type FetchedSuite } from "./lists.js";
import type { LockMode } from "./mode.js";
import type { LockStore } from "./store.js";

type Seen = Omit<LockedPackage, "systems">;

/** Works out a new lock from what the build's own apt fetches and installs. */
export class Recording implements LockMode {
  private sources: LockedSource[] = [];
  /** By SHA-256; or by label, if no file was seen. */
  private readonly packages = new Map<string, Seen>();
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
    for (const suite of await fetchedSuites(files)) {
      if (!this.addSource(suite)) continue;
      for (const [index, path] of suite.lists) {
        const list = await readList(this.host, files, path);
        for (const stanza of this.search(list, suite, sums, unseen))
          if (counts(idOf(stanza))) this.addOffer(stanza, { ...suite, index });
      }
    }
    this.requested.clear();
    for (const deb of debs) await this.addFile(deb, counts);
    this.adopt(unseen);
  }

  /** Is told that a system's apt is about to fetch `address` to `path`, perhaps not to install it. */
  async noteRequest(files: ImageFiles, address: string, path: string): Promise<void> {
    if (address.endsWith(".dsc"))
      this.warnOnce("a locked build cannot fetch source packages", "use download steps instead");
    if (!address.endsWith(".deb")) return;
    this.requested.add(addressKey(address));
    // A script may remove the lists before anything else is installed.
    if (!path.startsWith(`${ARCHIVE}/`)) await this.observe(files, []);
  }

  adopt(packages: readonly PackageId[]): void {
    for (const id of this.unknownOf(packages))
      this.packages.set(labelOf(id), { ...id, offers: [], fields: {} });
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
    return { sources: this.sources, packages, ...this.others };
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
    this.sources = [...others, { uri, suite, release, isDefault: false, ...earlier, indexes }];
    return true;
  }

  private addOffer(stanza: string, { uri, suite, index }: Omit<Offer, "filename">): void {
    const { SHA256, Size, Filename: filename } = pickFields(stanza, ["SHA256", "Size", "Filename"]);
    if (!SHA256 || !filename) return;
    const file = { sha256: SHA256.toLowerCase(), size: Number(Size) };
    const earlier = this.packages.get(file.sha256);
    const offers = earlier?.offers ?? [];
    const offer = { uri, suite, index, filename };
    if (offers.some((other) => other.index === index && isSameSuite(other, offer))) return;
    const fields =
      earlier && offers.length > 0 ? earlier.fields : pickFields(stanza, PACKAGE_FIELDS);
    this.packages.set(file.sha256, { ...idOf(stanza), file, fields, offers: [...offers, offer] });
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
    this.packages.set(file.sha256, { ...id, file, offers: [], fields: {} });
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
