import { statfs } from "node:fs/promises";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { kernelMounts } from "../../host/machine/capabilities.js";
import type { Devices } from "../../host/devices/devices.js";
import { which } from "../../host/process/environment.js";
import type { Host } from "../../host/host.js";
import { dropCopiesOfMount, mountAt } from "../../host/devices/mount-table.js";
import { turns } from "../../host/turns.js";
import { BuildError } from "../../report/errors.js";
import type { Backend } from "../backend.js";
import { hideEfiVariables } from "../fat/efi-variables.js";
import { stageFat } from "../fat/fat.js";
import { isExt, isFat, mkfsCommand, type FilesystemOptions } from "../filesystems.js";
import type { FitRequest } from "../fit/fit.js";
import { refit } from "./refit.js";
import { isDefaultSubvolume, storingOptions } from "../mount-options.js";
import { ensureSubvolume, withTopLevel } from "./subvolumes.js";
import { LoopDevice } from "./loop-device.js";
import { openLuks } from "./luks.js";
import { LoopLvm } from "./lvm.js";
import { Mapper } from "./mapper.js";
import type { LuksOptions, Lvm } from "../mapped.js";
import { runMkfs } from "../mkfs.js";
import { Stage, StageMemory } from "../staged/stage.js";
import type { Disk, Mount, Volume } from "../volume.js";

/** Mount options by type. An interrupted build is thrown away, so write barriers are turned off. */
const MOUNT_OPTIONS: Readonly<Record<string, string>> = {
  ext2: "defaults",
  ext3: "nobarrier",
  ext4: "nobarrier,noinit_itable",
  btrfs: "nobarrier",
  // Copies of one image share a UUID, and may be worked on side by side.
  xfs: "nouuid",
  vfat: "quiet,utf8",
};

const UNMOUNT_ATTEMPTS = 10;

/** Reaches volumes through loop devices and real mounts. It needs root. */
export class LoopBackend implements Backend {
  readonly name = "loop";
  readonly lvm: Lvm;
  private readonly loops = new Map<Disk, LoopDevice>();
  private readonly firstMounts = new Map<Volume, Mount>();
  private readonly inTurn = turns();
  private readonly memory = new StageMemory();
  private readonly mapper: Mapper;

  constructor(
    private readonly host: Host,
    private readonly devices: () => Promise<Devices>,
    allVolumes: () => Promise<Volume[]>,
  ) {
    this.mapper = new Mapper(host, devices);
    this.lvm = new LoopLvm(host, this.mapper, allVolumes);
  }

  async attach(disk: Disk): Promise<void> {
    await this.withLoop(disk, (loop) => loop.refresh());
  }

  diskDevice(disk: Disk): Promise<string> {
    return this.withLoop(disk, (loop) => loop.wholeDevice());
  }

  partitionDevice(disk: Disk, start: number): Promise<string> {
    return this.withLoop(disk, (loop) => loop.partitionDevice(start));
  }

  encrypt(parent: Volume, options: LuksOptions): Promise<Volume> {
    return openLuks(this.host, this.mapper, parent, options);
  }

  async format(volume: Volume, options: FilesystemOptions): Promise<void> {
    const device = await volume.device();
    // mkfs.fat leaves the signatures of other filesystems, and blkid then sees two.
    await this.host.run(["wipefs", "--all", "--quiet", device]);
    await runMkfs(this.host, volume, [...mkfsCommand(options), device]);
    await this.linkByUuid(volume, device, (await volume.filesystem()).uuid);
  }

  async mount(mount: Mount, uuid: string): Promise<(keep: boolean) => Promise<void>> {
    const { host } = this;
    const { volume, directory, type, subvolume } = mount;
    const device = await volume.device();
    await this.linkByUuid(volume, device, uuid);
    if (isFat(type)) await hideEfiVariables(host, volume);
    // A filesystem has one set of options, however often it is mounted.
    const first = this.firstMounts.get(volume) ?? mount;
    this.firstMounts.set(volume, first);
    const options = [MOUNT_OPTIONS[type] ?? "defaults", ...storingOptions(first)];
    if (subvolume !== undefined && subvolume !== "/")
      await withTopLevel(host, device, type, options, (top) =>
        ensureSubvolume(host, top, subvolume, mount === first && isDefaultSubvolume(mount)),
      );
    const all = [...options, ...(subvolume === undefined ? [] : [`subvol=${subvolume}`])].join(",");
    const command = ["mount", "--no-canonicalize", "-t", type, "-o", all, device, directory];
    const { status, output } = await host.run(command, { mayFail: true, uninterruptible: true });

    if (status === 0) return (keep) => this.unmount(mount, device, keep);
    if (kernelMounts(type)) throw new BuildError(`cannot mount "${volume.tag}"`, { output });
    if (isFat(type)) return stageFat(host, mount, device);
    throw new BuildError(`this kernel cannot mount ${type}, the type of "${volume.tag}"`, {
      output,
    });
  }

  async stage(mount: Mount, uuid: string, room: number): Promise<Stage> {
    const device = await mount.volume.device();
    await this.linkByUuid(mount.volume, device, uuid);
    return Stage.open(this.host, mount, device, room, this.memory);
  }

  async fit(request: FitRequest): Promise<number> {
    return refit(this.host, await this.devices(), request);
  }

  private async unmount(mount: Mount, device: string, keep: boolean): Promise<void> {
    const { host } = this;
    const { directory, volume, type } = mount;
    // A script may have unmounted it, to run fsck or resize2fs.
    if (!mountAt(directory)) return;
    const zeroFree = keep && mount.zeroFree;
    let trimmed = false;
    try {
      // Unlike umount, this reports writes that failed, as they do when the host's disk is full.
      if (keep)
        await host.run(["sync", "--file-system", directory], { label: `writing "${volume.tag}"` });
      // On a loop device, discarded blocks become holes and read as zeros.
      if (zeroFree && !volume.mapping)
        trimmed = (await host.run(["fstrim", directory], { mayFail: true })).status === 0;
      // Free runs shorter than a page are not discarded.
      trimmed &&= (await statfs(directory)).bsize >= 4096;
    } finally {
      for (let attempt = 1; ; attempt++) {
        const mayFail = attempt < UNMOUNT_ATTEMPTS;
        const label = `unmounting "${volume.tag}"`;
        const { status } = await host.run(["umount", directory], { mayFail, label });
        if (status === 0) break;
        await sleep(200);
      }
      if (!mount.root) await dropCopiesOfMount(directory);
    }
    if (!zeroFree || trimmed || volume.isEncrypted() || !isExt(type)) return;
    await this.zeroFreeBlocks(volume, device);
  }

  /** Zeroes the free blocks of an unmounted ext filesystem that fstrim could not clear. */
  private async zeroFreeBlocks(volume: Volume, device: string): Promise<void> {
    const { host } = this;
    if (which("zerofree")) {
      await host.run(["zerofree", device]);
      return;
    }
    const { status } = await host.run(["e2fsck", "-fp", "-E", "discard", device], {
      mayFail: true,
    });
    if (status > 1)
      host.warn(`the free space of "${volume.tag}" was not zeroed`, "install the package zerofree");
  }

  /**
   * Makes the /dev/disk/by-uuid link, as udev would. Without it, GRUB names the root by the build's
   * device.
   */
  private async linkByUuid(volume: Volume, device: string, uuid: string): Promise<void> {
    const name = volume.mapping ? `mapper/${basename(device)}` : basename(device);
    if (/^[\w-]+$/.test(uuid)) await (await this.devices()).link(`disk/by-uuid/${uuid}`, name);
  }

  /**
   * Calls `use` with the disk's loop device. Calls are queued, so that concurrent ones cannot
   * attach the disk twice.
   */
  private withLoop<T>(disk: Disk, use: (loop: LoopDevice) => Promise<T>): Promise<T> {
    return this.inTurn(async () => {
      const loop =
        this.loops.get(disk) ?? (await LoopDevice.attach(this.host, await this.devices(), disk));
      this.loops.set(disk, loop);
      return use(loop);
    });
  }
}
