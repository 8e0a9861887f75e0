import { createHash } from "node:crypto";
import { open } from "node:fs/promises";
import {
  BuildError,
  formatBytes,
  type Context,
  type Disk,
  type ImageFiles,
  type Partition,
  type State,
  type Volume,
} from "vmdb2-ts";
import { editFstab } from "../_shared/fstab.js";
import type { Roles } from "./roles.js";

const MBR_SIGNATURE_OFFSET = 440;

/** A partition, whose `uuid` is the one that it has in every release. */
export interface Part extends Partition {
  readonly volume: Volume;
}

/**
 * The disk's partitions. A release runs on a disk that another build made, so it can know them only
 * by ids that each build derives alike. A partition that has moved or been renamed gets another id:
 * such a release then finds nothing, where it might have overwritten the wrong partition.
 */
export class Layout {
  private constructor(
    readonly disk: Disk,
    private readonly state: State,
    readonly parts: readonly Part[],
  ) {}

  static async read({ state, plan }: Context, root: string, product: string): Promise<Layout> {
    const { disk } = state.volume(root);
    if (!disk) throw new BuildError(`"${root}" is not a partition`);
    const found = [];
    for (const volume of state.volumes.filter((other) => other.disk === disk)) {
      const partition = await volume.partition();
      if (partition) found.push({ ...partition, volume });
    }
    const nameOf = ({ number, volume }: Part): string => `${number} ${volume.tag}`;
    const signature = digest(product, ...found.map(nameOf).sort()).slice(0, 8);
    const idOf = (part: Part): string => {
      if (part.table === "msdos")
        return `${signature}-${part.number.toString(16).padStart(2, "0")}`;
      if (plan.volume(part.volume.tag).partition?.uuid) return part.uuid;
      return digest(product, nameOf(part)).replace(
        /^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/,
        "$1-$2-4$3-8$4-$5",
      );
    };
    return new Layout(
      disk,
      state,
      found.map((part) => ({ ...part, uuid: idOf(part) })),
    );
  }

  part(tag: string): Part {
    const part = this.parts.find(({ volume }) => volume === this.state.volume(tag));
    if (part) return part;
    throw new BuildError(`"${tag}" is not a partition of the root's disk`);
  }

  /** Each slot gets what the other held, so the spare cannot be the smaller. */
  checkSizes({ A, B }: Roles["slots"]): void {
    for (const [own, spare] of [
      [A.root, B.root],
      [A.hash, B.hash],
    ]) {
      if (!own || !spare || this.part(spare).size >= this.part(own).size) continue;
      const [room, size] = [spare, own].map((tag) => formatBytes(this.part(tag).size));
      throw new BuildError(
        `"${spare}" has ${room ?? ""}, and is smaller than "${own}" with ${size ?? ""}`,
        {
          hint: "give both the same size, with their starts and ends in MiB",
        },
      );
    }
  }

  /** Gives the partitions their ids, and has fstab name them so. It names the root by no id at all. */
  async apply(files: ImageFiles, root: string): Promise<void> {
    const names = new Map<string, string>();
    for (const { volume, uuid } of this.parts) {
      const [filesystem, partition] = [await volume.probe(), await volume.partition()];
      const ids = { UUID: filesystem?.uuid, LABEL: filesystem?.label, PARTUUID: partition?.uuid };
      const name = volume === this.state.volume(root) ? "/dev/root" : `PARTUUID=${uuid}`;
      for (const [kind, id] of Object.entries(ids).filter(([, value]) => value))
        for (const prefix of [`${kind}=`, `/dev/disk/by-${kind.toLowerCase()}/`])
          names.set(`${prefix}${id ?? ""}`, name);
    }
    const fstab = (await files.read("/etc/fstab")) ?? "";
    await files.write(
      "/etc/fstab",
      fstab.replace(/^\s*[^#\s]\S*/gm, (field) =>
        field.replace(/\S+/, (source) => names.get(source.replaceAll('"', "")) ?? source),
      ),
    );
    // A label may be shared with the other slot, and a loader's own mount may have no line yet.
    for (const { volume, path, type } of this.state.mountsWith(root).filter((mount) => mount.root))
      await editFstab(
        files,
        path,
        ([, ...rest] = ["", path, type, type === "vfat" ? "umask=0077" : "defaults", "0", "2"]) => [
          `PARTUUID=${this.part(volume.tag).uuid}`,
          ...rest,
        ],
      );
    await this.writeIds();
  }

  private async writeIds(): Promise<void> {
    const [first] = this.parts;
    if (first?.table !== "msdos") {
      for (const { volume, uuid } of this.parts) await this.disk.setEntry(volume, { uuid });
      return;
    }
    await using file = await open(this.disk.path, "r+");
    await file.write(
      Buffer.from(first.uuid.slice(0, 8), "hex").reverse(),
      0,
      4,
      MBR_SIGNATURE_OFFSET,
    );
  }
}

function digest(...texts: string[]): string {
  return createHash("sha256").update(texts.join("\n")).digest("hex");
}
