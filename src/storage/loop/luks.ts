import type { Host } from "../../host/host.js";
import type { Mapper } from "./mapper.js";
import { luksFormatCommand, type LuksOptions } from "../mapped.js";
import type { Volume } from "../volume.js";

/** Formats `parent` as LUKS2, opens it until teardown, and returns the volume inside. */
export async function openLuks(
  host: Host,
  mapper: Mapper,
  parent: Volume,
  options: LuksOptions,
): Promise<Volume> {
  const { name, key } = options;
  const device = await parent.device();
  await mapper.run([...luksFormatCommand(options), device], { input: key });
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
