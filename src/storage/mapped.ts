import { BuildError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import type { Volume } from "./volume.js";

/** The LUKS volume that `state.encrypt` makes. */
export interface LuksOptions {
  /** Its name under /dev/mapper. */
  readonly name: string;
  /** The passphrase, or the bytes of a key file. */
  readonly key: string | Uint8Array;
  /** Derive the key with PBKDF2, so that GRUB can open the volume. GRUB does not support Argon2. */
  readonly forGrub?: boolean;
  /** The bytes of memory that Argon2 takes to derive the key. By default 128 MiB. */
  readonly memory?: number;
  /** The iterations of the derivation. By default 8 of Argon2, or 600,000 of PBKDF2. */
  readonly iterations?: number;
}

/** The volume groups in the image. A group may share its name with one on the host. */
export interface Lvm {
  /** Makes a volume group of these volumes. What they held is lost. */
  createGroup(name: string, physical: readonly Volume[]): Promise<void>;
  /**
   * Makes and activates a logical volume, which has no tag yet. `size` is as LVM takes it, such as
   * `2G` or `50%VG`, or is `fill` for all that is left.
   */
  createVolume(group: string, name: string, size: string): Promise<Volume>;
  /** Makes an existing logical volume usable until teardown. Only linear volumes are supported. */
  activate(group: string, name: string): Promise<Volume>;
}

/**
 * The command that writes a LUKS2 header, without its device. It reads the key on standard input.
 * Every cost is given, since cryptsetup would measure this host, which is not the one that boots.
 */
export function luksFormatCommand({
  forGrub,
  memory = 128 << 20,
  iterations,
}: LuksOptions): string[] {
  const argon2 = [
    "--pbkdf=argon2id",
    `--pbkdf-memory=${Math.ceil(memory / 1024)}`,
    "--pbkdf-parallel=1",
  ];
  const kdf = [
    ...(forGrub ? ["--pbkdf=pbkdf2"] : argon2),
    `--pbkdf-force-iterations=${iterations ?? (forGrub ? 600_000 : 8)}`,
  ];
  return ["cryptsetup", "luksFormat", "--batch-mode", "--type=luks2", ...kdf, "--key-file=-"];
}

/** The name of a logical volume under /dev/mapper. */
export function mapperNameOf(group: string, volume: string): string {
  return [group, volume].map((part) => part.replaceAll("-", "--")).join("-");
}

export function noSuchGroup(group: string): BuildError {
  return new BuildError(`the image has no LVM volume group "${group}"`, {
    hint: "make it with vgcreate, or open its disk with kpartx",
  });
}

export function noSuchVolume(group: string, name: string, names: readonly string[]): BuildError {
  return new BuildError(`the volume group "${group}" has no volume "${name}"`, {
    hint: didYouMean(name, names, "it has"),
  });
}
