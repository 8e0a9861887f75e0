import type { Host } from "../host/host.js";
import type { Mapper } from "./mapper.js";
import type { Volume } from "./volume.js";

export interface LuksOptions {
  /** Its name under /dev/mapper. */
  readonly name: string;
  readonly key: string | Uint8Array;
  /** GRUB must be able to open it, and GRUB cannot do Argon2. */
  readonly forGrub?: boolean;
}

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
  await (
    await mapper.devices()
  ).link(`disk/by-uuid/${(await parent.filesystem()).uuid}`, device.replace(/^.*\/dev\//, ""));

  // The initramfs hook looks the kernel's name up in crypttab, so the real name is best if free.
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
