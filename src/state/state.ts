import { randomUUID } from "node:crypto";
import { join, relative } from "node:path";
import { Cache, type CacheSettings } from "../cache/store/cache.js";
import { Devices } from "../host/devices/devices.js";
import { Emulators } from "../host/emulation/emulators.js";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import type { BackendName } from "../storage/backend-name.js";
import type { FilesystemOptions } from "../storage/filesystems.js";
import type { FitOptions } from "../storage/fit/fit.js";
import { LoopBackend } from "../storage/loop/loop.js";
import type { LuksOptions, Lvm } from "../storage/mapped.js";
import { storingOptions } from "../storage/mount-options.js";
import type { Seed } from "../storage/staged/seed.js";
import { StagedBackend } from "../storage/staged/staged.js";
import { Storage } from "../storage/storage.js";
import type { Disk, Mount, Volume } from "../storage/volume.js";
import { TarballLookup } from "../short-cuts/tarball-lookup.js";
import { Lock, type LockSettings } from "../lock/lock.js";
import { Network } from "../network/network.js";
import { Root } from "../target/root.js";
import type { Slot } from "./slot.js";
import { chooseShortCuts } from "../short-cuts/switches.js";
import type { BuildServices } from "../target/services.js";
import { holderOf, isWithin } from "../host/devices/mount-table.js";
import { mountOver } from "./mount-over.js";

/** Where and how `state.mount` mounts a volume. */
export interface MountOptions {
  /** The mount point. Without it, the volume becomes the `/` of a system of its own. */
  readonly at?: {
    /** The tag of the mounted volume that holds the mount point. */
    readonly on: string;
    /** The mount point's path within that volume. It is made if it is missing. */
    readonly path: string;
  };
  /** Zero the free space at the end, so that the image stays small. On by default. */
  readonly zeroFree?: boolean;
  /**
   * The mount is for the step's own use. fstab leaves it out, unless a later mount step asks for
   * the same mount.
   */
  readonly implicit?: boolean;
  /** Leave a copy of the host's resolv.conf in the system, if the spec gives it none. */
  readonly keepResolvConf?: boolean;
  /** The options for fstab. Those that decide how files are stored hold during the build too. */
  readonly options?: readonly string[];
  /**
   * The btrfs subvolume to mount, such as `@home`, or `/` for the top level. It is made if it is
   * missing. A volume can be mounted once for each subvolume.
   */
  readonly subvolume?: string;
  /** A new tag for the volume, which stands for this mount of it. Other tags stand for the first. */
  readonly alias?: string;
}

/** The settings for the cache, for the lock, for apt and for emulation. */
export interface StateSettings extends CacheSettings, LockSettings {
  /** Settings for every run of apt, each as NAME=VALUE. */
  readonly aptOption?: readonly string[];
  /** Emulate every program of a foreign system, and use no native stand-ins. */
  readonly emulateAll?: boolean;
  /** `false` builds the plain way, without the cache, stand-ins or any other short cut. */
  readonly shortcuts?: boolean;
}

/** What the steps of one build share: its disks, tagged volumes, mounts and flags. */
export class State {
  /** The flags that steps have set. A step is skipped if its `unless` names a flag in this set. */
  readonly flags = new Set<string>();
  /** Makes and opens LVM volume groups and logical volumes. */
  readonly lvm: Lvm;
  /** @internal */
  readonly storage: Storage;
  private readonly tags = new Map<string, Volume>();
  private readonly aliases = new Map<string, Mount>();
  private readonly roots = new Map<Mount, Root>();
  private readonly slots = new Map<Slot<unknown>, unknown>();
  private services: BuildServices;
  private readonly seed?: Seed;

  /** @internal */
  constructor(
    host: Host,
    settings: StateSettings,
    { backend, seed, atEnd }: { backend: BackendName; seed?: Seed } & Pick<BuildServices, "atEnd">,
    shouldKeep: () => boolean,
    isGood: () => boolean,
  ) {
    this.seed = seed;
    let opening: Promise<Devices> | undefined;
    const devices = (): Promise<Devices> => (opening ??= Devices.open(host, backend === "loop"));
    this.storage = new Storage(
      host,
      backend === "loop"
        ? new LoopBackend(host, devices, () => this.allVolumes())
        : new StagedBackend(host, devices, shouldKeep, () => this.storage, seed),
      shouldKeep,
      isGood,
      seed,
    );
    this.lvm = this.storage.backend.lvm;
    let opened: Promise<Cache | undefined> | undefined;
    const shortCuts = chooseShortCuts(settings);
    const cache = (): Promise<Cache | undefined> =>
      (opened ??= Cache.open(host, { ...settings, cache: shortCuts.cache }));
    this.services = {
      host,
      devices,
      emulators: new Emulators(host, !shortCuts.standIns),
      shortCuts,
      cache,
      atEnd,
      tarballs: new TarballLookup(host, cache),
      prepareScript: async () => (await this.storage.backend.prepareScript?.()) ?? [],
      network: new Network(host, settings.aptOption ?? []),
      volumes: {
        mounted: () =>
          this.storage.mounts.map(({ directory, type, volume }) => ({
            directory,
            type,
            encrypted: volume.isEncrypted(),
            options: storingOptions(
              this.storage.mounts.find((first) => first.volume === volume) ?? { type },
            ),
            label: async () => (await volume.probe())?.label,
          })),
        identifiers: () => this.identifiers(),
      },
    };
  }

  /** @internal Opens the build's lock, if it has one. It must be called before any step. */
  async openLock(settings: LockSettings): Promise<Lock | undefined> {
    if (settings.lock === undefined) return undefined;
    const buildLock = await Lock.open(this.services, settings.lock, settings);
    this.services = { ...this.services, buildLock };
    return buildLock;
  }

  /** @internal Says that a later step will probably unpack this tarball. */
  expectTarball(path: string): void {
    this.services.tarballs.begin(path);
  }

  /** Returns this build's value for a slot. The first call makes it. */
  get<T>(slot: Slot<T>): T {
    if (!this.slots.has(slot)) this.slots.set(slot, slot.initial());
    return this.slots.get(slot) as T;
  }

  /**
   * Starts a new, sparse image. It replaces the file at `path` only if the build succeeds. With
   * `fit`, it has this size only during the build, and its last partition shrinks at the end.
   */
  createImage(path: string, bytes: number, fit?: FitOptions): Promise<Disk> {
    return this.storage.createImage(path, bytes, fit);
  }

  /**
   * Returns an image that this build made, or opens an existing file or block device. Throws if
   * another program is using it.
   */
  disk(path: string): Promise<Disk> {
    return this.storage.disk(path);
  }

  /**
   * Returns a random UUID. In a reproducible build, it depends only on the build's seed and on
   * `purpose`.
   */
  uuid(purpose: string): string {
    return this.seed?.uuid(`a step's ${purpose}`) ?? randomUUID();
  }

  /** Gives a volume a tag, by which later steps name it. Throws if another volume has that tag. */
  tag(name: string, volume: Volume): void {
    const owner = this.tags.get(name);
    if (owner && owner !== volume) throw new BuildError(`the tag "${name}" is already taken`);
    this.tags.set(name, volume);
    volume.tag ||= name;
  }

  /** Returns the volume with this tag. Throws if there is none. */
  volume(tag: string): Volume {
    const volume = this.tags.get(tag);
    if (volume) return volume;
    throw new BuildError(`no volume is tagged "${tag}"`, {
      hint: didYouMean(tag, [...this.tags.keys()], "the tags are"),
    });
  }

  /** Every tagged volume, in the order in which they were tagged. */
  get volumes(): Volume[] {
    return [...new Set(this.tags.values())];
  }

  /** @internal Every tagged volume, and every untagged partition. */
  async allVolumes(): Promise<Volume[]> {
    const volumes = this.volumes;
    for (const disk of this.storage.disks) volumes.push(...(await disk.attach()));
    return [...new Set(volumes)];
  }

  /** @internal The UUIDs of all volumes and partitions. */
  async identifiers(): Promise<string[]> {
    const found = [];
    for (const volume of await this.allVolumes()) found.push((await volume.probe())?.uuid ?? "");
    for (const disk of this.storage.disks)
      found.push(...(await disk.partitions()).map(({ uuid }) => uuid));
    return found.filter(Boolean);
  }

  /** Makes a filesystem, or swap space, on the volume with this tag. It must not be mounted. */
  format(tag: string, options: FilesystemOptions): Promise<void> {
    return this.storage.format(this.volume(tag), options);
  }

  /**
   * Formats a volume as LUKS2, and returns the volume inside, which has no tag yet. It stays open
   * until teardown.
   */
  encrypt(tag: string, options: LuksOptions): Promise<Volume> {
    return this.storage.backend.encrypt(this.volume(tag), options);
  }

  /** Mounts the volume with this tag until teardown. Throws if it is mounted already. */
  async mount(tag: string, settings: MountOptions = {}): Promise<Mount> {
    const { at, zeroFree = true, implicit = false, keepResolvConf, options, alias } = settings;
    const volume = this.volume(tag);
    let point;
    if (at) {
      const parent = this.requireMount(at.on);
      const root = parent.root ?? parent;
      const directory = await this.rootAt(root).files.resolve(join(parent.path, at.path));
      point = { root, directory, path: join("/", relative(root.directory, directory)) };
    }
    const mounts = this.storage.mounts.filter((mount) => mount.volume === volume);
    // Beside a subvolume, which may have become the default, the top level must be named.
    const subvolume =
      settings.subvolume ?? (mounts.some((other) => other.subvolume) ? "/" : undefined);
    const existing = mounts.find((mount) => (mount.subvolume ?? "/") === (subvolume ?? "/"));
    if (existing && !(existing.implicit && existing.directory === point?.directory)) {
      throw new BuildError(`"${tag}" is already mounted, at ${existing.path}`);
    }
    const mount =
      existing ??
      (await this.storage.mount(
        volume,
        point,
        { zeroFree, options, subvolume },
        this.mountOver.bind(this),
      ));
    mount.options = options;
    mount.implicit = implicit;
    mount.keepResolvConf = keepResolvConf;
    if (alias !== undefined) this.tag(alias, volume);
    if (alias !== undefined && alias !== tag) this.aliases.set(alias, mount);
    return mount;
  }

  /** Returns the first mount of the volume with this tag, or undefined if it is not mounted. */
  mountOf(tag: string): Mount | undefined {
    const volume = this.volume(tag);
    const named = this.aliases.get(tag);
    return this.storage.mounts.find((mount) => (named ? mount === named : mount.volume === volume));
  }

  /**
   * Returns all the mounts of the system that the volume `tag` is mounted in, sorted by mount
   * point.
   */
  mountsWith(tag: string): Mount[] {
    const tagged = this.requireMount(tag);
    return this.storage.mountsOf(tagged.root ?? tagged).sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  /**
   * Returns the system on a mounted volume, through which a step reads its files and runs its
   * programs. Without `tag`, it is the first volume that was mounted.
   */
  root(tag?: string): Root {
    const mount = tag === undefined ? this.storage.mounts[0] : this.requireMount(tag);
    if (!mount)
      throw new BuildError("no filesystem is mounted yet", {
        hint: "put a mount step before this one",
      });
    return this.rootAt(mount);
  }

  /** @internal */
  rootAt(mount: Mount): Root {
    const root = this.roots.get(mount) ?? new Root(this.services, mount.directory);
    this.roots.set(mount, root);
    return root;
  }

  private mountOver(mount: Mount, attach: () => Promise<void>): Promise<void> {
    const others = this.storage.mountsOf(mount.root ?? mount);
    const around = {
      ...this.services,
      below: holderOf(others, mount.path),
      implicit: others.find(({ implicit, path }) => implicit && isWithin(path, mount.path)),
      leavesTraces: this.storage.backend.name === "loop",
    };
    return mountOver(around, mount, attach);
  }

  private requireMount(tag: string): Mount {
    const mount = this.mountOf(tag);
    if (mount) return mount;
    throw new BuildError(`"${tag}" is not mounted`, {
      hint: `put "mount: ${tag}" before this step`,
    });
  }
}
