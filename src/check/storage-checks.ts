import type { Host } from "../host/host.js";
import type { Storage, VolumeObserver } from "../storage/storage.js";
import type { Volume } from "../storage/volume.js";
import { OverwriteCheck } from "./disk/overwrites.js";
import { SoundnessCheck } from "./filesystem/soundness.js";

/** The checks on disks and filesystems, which must follow the build as it goes. */
export class StorageChecks implements VolumeObserver {
  readonly overwrites: OverwriteCheck;
  private readonly soundness: SoundnessCheck;
  /** The volumes that the build has formatted or mounted. */
  private readonly filesystems = new Set<Volume>();

  constructor(host: Host, storage: Storage, isGood: () => boolean) {
    this.overwrites = new OverwriteCheck(host, storage, this.filesystems);
    this.soundness = new SoundnessCheck(host, storage.backend.name, isGood);
    storage.observer = this;
  }

  async beforeFormat(volume: Volume): Promise<void> {
    await this.overwrites.beforeFormat(volume);
    await this.soundness.beforeFormat(volume);
    this.filesystems.add(volume);
  }

  async beforeMount(volume: Volume, type: string): Promise<void> {
    await this.soundness.beforeMount(volume, type);
    this.filesystems.add(volume);
  }
}
