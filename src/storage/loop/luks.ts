import type { Host } from "../../host/host.js";
import type { Mapper } from "./mapper.js";
import type { Volume } from "../volume.js";

/** The LUKS volume that `state.encrypt` makes. */
export interface LuksOptions {
  /** Its name under /dev/mapper. */
  readonly name: string;
  /** The passphrase, or the bytes of a key file. */
  readonly key: string | Uint8Array;
  /** Derive the key with PBKDF2, so that GRUB can open the volume. GRUB does not support Argon2. */
  readonly forGrub?: boolean;
}

/** Formats `parent` as LUKS2, opens it until teardown, and returns the volume inside. */
export async function openLuks(
  host: Host,
  mapper: Mapper,
  parent: Volume,
  { name, key, forGrub }: LuksOptions,
): Promise<Volume> {
  const device = await parent.device();
  const kdf = forGrub ? ["--pbkdf=pbkdf2", "--iter-time=500"] : [];
  await mapper.run(
    ["cryptsetup", "luksFormat", "--batch-mode", "--type=luks2", ...kdf, "--key-file=-", device],
    { input: key },
  );
  const devices = await mapper.devices();
  const { uuid } = await parent.filesystem();
  await devices.link(`disk/by-uuid/${uuid}`, device.replace(/^.*\/dev\//, ""));

  // The initramfs hook looks up the kernel's name in crypttab, so use the image's name if it is
  // free.
  const open = (as: string, mayFail: boolean): ReturnType<Mapper["run"]> =>
    mapper.run(["cryptsetup", "open", "--allow-discards", "--key-file=-", device, as], {
      input: key,
      mayFail,
      uninterruptible: true,
    });
  let kernelName = name;
  if ((await mapper.isTaken(name)) || (await open(name, true)).status !== 0) {
    kernelName = mapper.uniqueName(name);
    await open(kernelName, false);
    host.info(
      `the name "${name}" is in use on this host, so the kernel knows the volume by another`,
    );
  }
  return mapper.adopt(kernelName, { kind: "luks", name, parents: [parent] });
}
