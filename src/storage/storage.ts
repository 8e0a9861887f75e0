import { mkdir, stat, truncate } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { detachWithin, mountAt } from "../host/devices/mount-table.js";
import { realTarget } from "../host/files/pending-file.js";
import { endStrays } from "../host/strays.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import type { Backend } from "./backend.js";
import { PartedDisk } from "./disk.js";
import { compatibilityOptions } from "./features.js";
import { isReadOnly, type FilesystemOptions } from "./filesystems.js";
import { AutoSize } from "./fit/auto-size.js";
import type { FitOptions, FitRequest } from "./fit/fit.js";
import { ImageFile } from "./image-file.js";
import { reserve } from "./in-use.js";
import { ReadOnlyVolume } from "./read-only/read-only.js";
import type { Seed } from "./staged/seed.js";
import type { Disk, Mount, Volume } from "./volume.js";

export interface MountPoint {
  readonly directory: string;
  readonly path: string;
  readonly root: Mount;
}

/** Is called before a volume is formatted or mounted, and may refuse by throwing. */
export interface VolumeObserver {
  beforeFormat(volume: Volume): Promise<void>;
  beforeMount(volume: Volume, type: string): Promise<void>;
}

/** The disks, new images and mounts of one build. */
export class Storage {
  readonly images: ImageFile[] = [];
  readonly mounts: Mount[] = [];
  observer?: VolumeObserver;
  private readonly opened = new Map<string, Disk>();
  private readonly autoSizes = new Map<Disk, AutoSize>();
  private readonly formatted = new Set<Volume>();
  private readonly readOnly = new Map<Volume, ReadOnlyVolume>();

  constructor(
    private readonly host: Host,
    readonly backend: Backend,
    /** Whether the image will be kept. If not, volumes are unmounted without being completed. */
    private readonly shouldKeep: () => boolean,
    /** Whether the build has gone well so far. The image of a failed build is not cut down. */
    private readonly isGood: () => boolean,
    private readonly seed?: Seed,
  ) {}

  get disks(): Disk[] {
    return [...this.opened.values()];
  }

  /** The mounts of the system whose `/` is `root`, in the order in which they were made. */
  mountsOf(root: Mount): Mount[] {
    return this.mounts.filter((mount) => (mount.root ?? mount) === root);
  }

  async createImage(name: string, size: number, fit?: FitOptions): Promise<Disk> {
    const disk = await this.emptyImage(name, size, fit);
    this.autoSizes.delete(disk);
    if (!fit) return disk;
    const auto = new AutoSize(this.host, disk, size, fit.free);
    this.autoSizes.set(disk, auto);
    this.host.defer(`cut ${name} down to size`, async () => {
      if (this.isGood() && this.autoSizes.get(disk) === auto) await auto.cut();
    });
    return disk;
  }

  /** How to fit a volume's filesystem to its files. Undefined if its size is fixed. */
  async fitRequestFor(volume: Volume): Promise<FitRequest | undefined> {
    return this.isGood() ? this.autoSizeOf(volume)?.requestFor(volume) : undefined;
  }

  private async emptyImage(name: string, size: number, fit?: FitOptions): Promise<Disk> {
    const { host } = this;
    if ((await ifPresent(stat(name)))?.isBlockDevice()) {
      if (fit)
        throw new BuildError(`${name} is a block device, whose size is fixed`, { key: "size" });
      const disk = await this.disk(name);
      const room = Number(await host.read(["blockdev", "--getsize64", disk.path]));
      if (room >= size) return disk;
      throw new BuildError(`${name} holds ${formatBytes(room)}, less than ${formatBytes(size)}`, {
        key: "size",
      });
    }
    const again = this.opened.get(await realTarget(name));
    if (again) {
      if (!this.images.some(({ file }) => file.path === again.path)) {
        throw new BuildError(`${name} is already in use by an earlier step`);
      }
      await truncate(again.path, 0);
      await truncate(again.path, size);
      return again;
    }
    const image = await ImageFile.claim(host, name);
    this.images.push(image);
    host.defer(`close ${name}`, () => image.hide());
    await image.create(size);
    return this.open(image.file.path, false);
  }

  async disk(name: string): Promise<Disk> {
    const path = await realTarget(name);
    const known = this.opened.get(path);
    if (known) return known;
    const stats = await ifPresent(stat(path));
    if (!stats)
      throw new BuildError(`${name} does not exist`, { hint: "make it first, with a mkimg step" });
    if (!stats.isFile() && !stats.isBlockDevice())
      throw new BuildError(`${name} is neither a file nor a block device`);
    await reserve(this.host, path, stats.isBlockDevice());
    return this.open(path, stats.isBlockDevice());
  }

  /** Where a disk's bytes are until the build has given it its name. */
  pathOf({ path }: Disk): string {
    return this.images.find(({ file }) => file.path === path)?.file.temporary ?? path;
  }

  isMounted(volume: Volume): boolean {
    return this.mounts.some((mount) => mount.volume === volume);
  }

  async format(volume: Volume, format: FilesystemOptions): Promise<void> {
    if (this.isMounted(volume)) throw new BuildError(`"${volume.tag}" is mounted`);
    await this.observer?.beforeFormat(volume);
    const ours = await compatibilityOptions(this.host, format);
    const complete = { ...format, options: [...ours, ...(format.options ?? [])] };
    this.readOnly.delete(volume);
    this.formatted.add(volume);
    if (isReadOnly(format.type)) {
      const readOnly = new ReadOnlyVolume(this.host, volume, complete, this.seed);
      this.readOnly.set(volume, readOnly);
      await readOnly.makeEmpty();
    } else await this.backend.format(volume, complete);
    const auto = this.autoSizeOf(volume);
    if (!auto) return;
    await auto.noteFormat(volume, complete);
    this.host.defer(`fit "${volume.tag}" to its files`, async () => {
      const request = auto.fitted === undefined && (await this.fitRequestFor(volume));
      if (request) auto.fitted = await this.backend.fit(request);
    });
  }

  /** Mounts a volume until teardown: at `point`, or else as a root of its own. `over` mounts it over a directory that is there. */
  async mount(
    volume: Volume,
    point: MountPoint | undefined,
    settings: Pick<Mount, "zeroFree" | "options" | "subvolume">,
    over: (mount: Mount, attach: () => Promise<void>) => Promise<void>,
  ): Promise<Mount> {
    const { host } = this;
    const place = point ?? { directory: host.scratchPath("root"), path: "/" };
    const wasThere = (await mkdir(place.directory, { recursive: true })) === undefined;
    const { type, uuid } = await volume.filesystem();
    if (settings.subvolume !== undefined && type !== "btrfs")
      throw new BuildError(`"${volume.tag}" is ${type}, and only btrfs has subvolumes`, {
        key: "subvolume",
      });
    const mount: Mount = { volume, type, ...place, ...settings, implicit: false };
    this.autoSizeOf(volume)?.noteMount(mount);
    await this.observer?.beforeMount(volume, type);
    // What an existing image hides beneath its mounts is not ours to move.
    const isNew = this.formatted.has(volume) || volume.disk?.isNew;
    const attach = (): Promise<void> => this.attach(mount, uuid);
    await (wasThere && isNew ? over(mount, attach) : attach());
    return mount;
  }

  private async attach(mount: Mount, uuid: string): Promise<void> {
    const { host } = this;
    const { volume, type } = mount;
    const readOnly = this.readOnly.get(volume);
    const unmount = await (readOnly?.format.type === type
      ? readOnly.mount(this.backend, mount, uuid)
      : this.backend.mount(mount, uuid));
    const id = mountAt(mount.directory)?.id;
    this.mounts.push(mount);

    host.defer(`unmount "${volume.tag}"`, async () => {
      const strays = await endStrays(host.workDirectory, host.own);
      if (strays.length > 0) host.info(`stopped what was left running: ${strays.join(", ")}`);
      await detachWithin(host, mount.directory, id);
      this.mounts.splice(this.mounts.indexOf(mount), 1);
      await unmount(this.shouldKeep());
    });
  }

  /** Makes the erofs and squashfs filesystems from their files. The volumes stay mounted. */
  async seal(): Promise<void> {
    // A tarball may still be being made from the files, whose times may now change.
    if (this.readOnly.size > 0) await this.host.settleForTeardowns();
    for (const volume of this.readOnly.values()) await volume.seal();
  }

  private autoSizeOf({ disk }: Volume): AutoSize | undefined {
    return disk && this.autoSizes.get(disk);
  }

  private open(path: string, isDevice: boolean): Disk {
    const disk = new PartedDisk(
      this.host,
      this.backend,
      path,
      isDevice,
      this.images.some(({ file }) => file.path === path),
    );
    this.opened.set(path, disk);
    return disk;
  }
}
