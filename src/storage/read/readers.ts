import { BtrfsReader } from "./btrfs/btrfs.js";
import { ErofsReader } from "./erofs.js";
import { ExtReader } from "./ext.js";
import { readFat } from "./fat.js";
import { SquashfsReader } from "./squashfs/squashfs.js";
import type { Filesystem } from "./tree.js";
import type { RawVolume } from "./volume.js";
import { XfsReader } from "./xfs.js";

type Read = (volume: RawVolume, image: string) => Promise<Filesystem>;

const readExt: Read = (volume) => new ExtReader(volume).read();

/** How each type of filesystem is read without mounting it. */
export const READERS: Readonly<Partial<Record<string, Read>>> = {
  ext2: readExt,
  ext3: readExt,
  ext4: readExt,
  vfat: readFat,
  btrfs: (volume) => new BtrfsReader(volume).read(),
  xfs: (volume) => new XfsReader(volume).read(),
  squashfs: (volume) => new SquashfsReader(volume).read(),
  erofs: (volume) => new ErofsReader(volume).read(),
};
