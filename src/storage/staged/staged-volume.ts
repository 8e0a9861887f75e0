import { mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { detachWithin } from "../../host/devices/mount-table.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { isDefaultSubvolume } from "../mount-options.js";
import type { Mount } from "../volume.js";
import type { Stage } from "./stage.js";

/**
 * The stages of one volume: one for each mounted subvolume, since each has a device number of its
 * own on btrfs too. GRUB relies on that to find where a subvolume begins.
 */
export class StagedVolume {
  private readonly stages = new Map<Mount, Stage>();
  private top?: string;

  constructor(
    private readonly host: Host,
    /** The mount that is unmounted last. */
    readonly first: Mount,
  ) {}

  /** Adds a stage, which is mounted at `mount.directory` already. */
  async add(mount: Mount, stage: Stage): Promise<void> {
    this.stages.set(mount, stage);
    if (pathOf(mount) === "") return;
    // The mount table then shows the subvolume's path, from which GRUB makes its paths and rootflags.
    const files = join(stage.directory, pathOf(mount));
    await mkdir(files, { recursive: true });
    await detachWithin(this.host, mount.directory);
    await this.bind(files, mount.directory);
  }

  /** The subvolumes, as mkfs.btrfs takes them. */
  get subvolumes(): string[] {
    const kindOf = (mount: Mount): string =>
      mount === this.first && isDefaultSubvolume(mount) ? "default" : "rw";
    return [...this.stages.keys()]
      .filter((mount) => pathOf(mount) !== "")
      .map((mount) => `${kindOf(mount)}:${pathOf(mount)}`);
  }

  /** Returns a directory that shows the whole volume, with each subvolume in its place. */
  async assemble(): Promise<string> {
    const stages = [...this.stages].sort(([a], [b]) => pathOf(a).length - pathOf(b).length);
    const [only] = stages;
    if (only && this.subvolumes.length === 0) return only[1].directory;
    const top = (this.top = this.host.scratchPath("subvolumes"));
    for (const [mount, stage] of stages) {
      const place = join(top, pathOf(mount));
      await mkdir(place, { recursive: true });
      if ((await readdir(place)).length > 0)
        throw new BuildError(
          `a directory with files is in the way of the subvolume ${pathOf(mount)}`,
          {
            hint: `write to ${mount.path} instead, after its mount step`,
          },
        );
      await this.bind(join(stage.directory, pathOf(mount)), place);
    }
    return top;
  }

  get inMemory(): boolean {
    return [...this.stages.values()].every(({ inMemory }) => inMemory);
  }

  async bytes(): Promise<number> {
    let total = 0;
    for (const stage of this.stages.values()) total += await stage.bytes();
    return total;
  }

  async close(): Promise<void> {
    if (this.top) await detachWithin(this.host, this.top);
    for (const stage of [...this.stages.values()].reverse()) await stage.close();
  }

  private async bind(from: string, to: string): Promise<void> {
    await this.host.run(["mount", "--bind", from, to], { uninterruptible: true });
  }
}

/** A mount's subvolume. It is empty for the top level. */
function pathOf({ subvolume = "/" }: Mount): string {
  return subvolume === "/" ? "" : subvolume;
}
