import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import type { BackendName } from "../../storage/backend-name.js";
import { isExt } from "../../storage/filesystems.js";
import type { Volume } from "../../storage/volume.js";
import { fsck } from "./fsck.js";

const HINT =
  "look for a script that writes to the volume's device or to the image; --no-verify skips this check";

/** Checks each filesystem that the build made or mounted, in a teardown after it is unmounted. */
export class SoundnessCheck {
  private readonly seen = new Set<Volume>();
  private readonly mounted = new Map<Volume, string>();

  constructor(
    private readonly host: Host,
    private readonly backend: BackendName,
    /** Whether the build has gone well so far. */
    private readonly isGood: () => boolean,
  ) {}

  async beforeFormat(volume: Volume): Promise<void> {
    await this.deferCheck(volume);
  }

  async beforeMount(volume: Volume, type: string): Promise<void> {
    this.mounted.set(volume, type);
    if (this.seen.has(volume)) return;
    const faults = await fsck(this.host, type, await volume.device());
    if (faults.length === 0) await this.deferCheck(volume);
    else this.host.warn(`the filesystem on "${volume.tag}" had errors before this build`);
  }

  private async deferCheck(volume: Volume): Promise<void> {
    if (this.seen.has(volume)) return;
    this.seen.add(volume);
    // Teardowns run in reverse, so the device must be set up first in order to outlive the check.
    await volume.device();
    this.host.defer(`verify "${volume.tag}"`, () => this.check(volume));
  }

  private async check(volume: Volume): Promise<void> {
    if (!this.isGood()) return;
    const partition = await volume.partition();
    // A script may remove a partition that it no longer needs.
    if (volume.disk && !partition) return;
    const mountedAs = this.mounted.get(volume);
    const type = (await volume.probe())?.type;
    if (!type && mountedAs) throw new BuildError("its filesystem is gone", { hint: HINT });
    if (!type) return;

    // The staged back end writes a filled ext filesystem straight into the image.
    const isInImage = this.backend === "staged" && isExt(mountedAs ?? "");
    const device =
      isInImage && volume.disk && partition
        ? `${await volume.disk.device()}?offset=${partition.start}`
        : await volume.device();
    const output = await fsck(this.host, type, device);
    if (output.length > 0)
      throw new BuildError(`its ${type} filesystem is damaged`, { output, hint: HINT });
  }
}
