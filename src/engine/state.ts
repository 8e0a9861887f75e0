import { join, relative } from "node:path";
import { Cache, type CacheSettings } from "../cache/cache.js";
import { Devices } from "../host/devices.js";
import { Emulators } from "../host/emulator.js";
import type { Host } from "../host/host.js";
import { BuildError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import type { BackendName } from "../storage/backend.js";
import type { Disk } from "../storage/disk.js";
import type { FilesystemOptions } from "../storage/filesystems.js";
import { LoopBackend } from "../storage/loop.js";
import { openLuks, type LuksOptions } from "../storage/luks.js";
import { Lvm } from "../storage/lvm.js";
import { Mapper } from "../storage/mapper.js";
import type { Seed } from "../storage/seed.js";
import { StagedBackend } from "../storage/staged.js";
import { Storage } from "../storage/storage.js";
import type { Mount, Volume } from "../storage/volume.js";
import { Root, type Workshop } from "../target/root.js";
import type { Slot } from "./slot.js";

export interface MountOptions {
  /** Mount it at `path` within the volume tagged `on`. Without this it is a root of its own. */
  readonly at?: { readonly on: string; readonly path: string };
  readonly zeroFree?: boolean;
  /** For the step's own use: fstab leaves it out, unless a mount step asks for the same. */
  readonly implicit?: boolean;
}

export interface StateSettings extends CacheSettings {
  /** Settings for every apt, as NAME=VALUE. */
  readonly aptOption?: readonly string[];
}

/** What the steps of one build share. */
export class State {
  /** The names that `unless` tests. */
  readonly flags = new Set<string>();
  readonly lvm: Lvm;
  /** @internal */
  readonly storage: Storage;
  private readonly tags = new Map<string, Volume>();
  private readonly roots = new Map<Mount, Root>();
  private readonly slots = new Map<Slot<unknown>, unknown>();
  private readonly workshop: Workshop;
  private readonly mapper: Mapper;

  /** @internal */
  constructor(
    private readonly host: Host,
    settings: StateSettings,
    { backend, seed }: { backend: BackendName; seed?: Seed },
    worthKeeping: () => boolean,
  ) {
    let opening: Promise<Devices> | undefined;
    const devices = (): Promise<Devices> => (opening ??= Devices.open(host, backend === "loop"));
    this.storage = new Storage(
      host,
      backend === "loop"
        ? new LoopBackend(host, devices)
        : new StagedBackend(host, devices, worthKeeping, seed),
      worthKeeping,
    );
    this.mapper = new Mapper(host, devices);
    this.lvm = new Lvm(host, this.mapper, () => this.allVolumes());
    let cache: Promise<Cache | undefined> | undefined;
    this.workshop = {
      host,
      devices,
      emulators: new Emulators(host),
      cache: () => (cache ??= Cache.open(host, settings)),
      largestFile: () => Math.max(0, ...this.storage.mounts.map(({ capacity = 0 }) => capacity)),
      aptOptions: settings.aptOption ?? [],
      volumes: {
        sites: () =>
          this.storage.mounts.map(({ directory, type, volume }) => ({
            directory,
            type,
            encrypted: volume.isEncrypted(),
          })),
        identifiers: () => this.identifiers(),
      },
    };
  }

  get<T>(slot: Slot<T>): T {
    if (!this.slots.has(slot)) this.slots.set(slot, slot.initial());
    return this.slots.get(slot) as T;
  }

  /** Starts a new, sparse image. It replaces the file at `path` only if the build succeeds. */
  createImage(path: string, bytes: number): Promise<Disk> {
    return this.storage.createImage(path, bytes);
  }

  /** An image of this build, or an existing file or block device, which is refused if in use. */
  disk(path: string): Promise<Disk> {
    return this.storage.disk(path);
  }

  tag(name: string, volume: Volume): void {
    if ((this.tags.get(name) ?? volume) !== volume)
      throw new BuildError(`the tag "${name}" is already taken`);
    this.tags.set(name, volume);
    volume.tag ||= name;
  }

  volume(tag: string): Volume {
    const volume = this.tags.get(tag);
    if (volume) return volume;
    throw new BuildError(`no volume is tagged "${tag}"`, {
      hint: didYouMean(tag, [...this.tags.keys()], "the tags are"),
    });
  }

  /** Every volume that has a tag, in the order they got it. */
  get volumes(): Volume[] {
    return [...new Set(this.tags.values())];
  }

  /** @internal Those, and the partitions that have none. */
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

  format(tag: string, options: FilesystemOptions): Promise<void> {
    return this.storage.format(this.volume(tag), options);
  }

  /** Makes a volume a LUKS container, and returns it opened until teardown. */
  encrypt(tag: string, options: LuksOptions): Promise<Volume> {
    return openLuks(this.host, this.mapper, this.volume(tag), options);
  }

  /** Mounts a volume until teardown. */
  async mount(
    tag: string,
    { at, zeroFree = true, implicit = false }: MountOptions = {},
  ): Promise<Mount> {
    const volume = this.volume(tag);
    let point;
    if (at) {
      const parent = this.requireMount(at.on);
      const root = parent.root ?? parent;
      const directory = await this.rootAt(root).files.resolve(join(parent.path, at.path));
      point = { root, directory, path: join("/", relative(root.directory, directory)) };
    }
    const existing = this.mountOf(tag);
    if (existing && !(existing.implicit && existing.directory === point?.directory)) {
      throw new BuildError(`"${tag}" is already mounted, at ${existing.path}`);
    }
    const mount = existing ?? (await this.storage.mount(volume, point, zeroFree));
    mount.implicit = implicit;
    return mount;
  }

  mountOf(tag: string): Mount | undefined {
    const volume = this.volume(tag);
    return this.storage.mounts.find((mount) => mount.volume === volume);
  }

  /** The mounts that make up the same system as `tag`, sorted by mount point. */
  mountsWith(tag: string): Mount[] {
    const { root = this.requireMount(tag) } = this.requireMount(tag);
    return this.storage.mounts
      .filter((mount) => (mount.root ?? mount) === root)
      .sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  /** The files and programs on a mounted volume; by default, on the first that was mounted as `/`. */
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
    const root = this.roots.get(mount) ?? new Root(this.workshop, mount.directory);
    this.roots.set(mount, root);
    return root;
  }

  private requireMount(tag: string): Mount {
    const mount = this.mountOf(tag);
    if (mount) return mount;
    throw new BuildError(`"${tag}" is not mounted`, {
      hint: `put "mount: ${tag}" before this step`,
    });
  }
}
