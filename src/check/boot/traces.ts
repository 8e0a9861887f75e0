import { APT_OPTIONS_PATH } from "../../target/chroot/apt-loan.js";
import { POLICY, POLICY_PATH } from "../../target/chroot/daemons.js";
import type { ImageFiles } from "../../files/files.js";
import { SCRATCH_MOUNT } from "../../short-cuts/installs/scratch.js";
import { LOAN_MARK, RESOLVER_FILES } from "../../target/chroot/resolver.js";
import type { BootFile } from "../../loaders/loader.js";
import { isOptional } from "./uses.js";
import { BUILD_DEVICE } from "../../host/devices/build-device.js";

/** The builder's own files that are still in a system. */
export async function leftovers(files: ImageFiles): Promise<string[]> {
  const found = (await files.read(POLICY_PATH)) === POLICY ? [POLICY_PATH] : [];
  for (const path of RESOLVER_FILES)
    if ((await files.read(path))?.includes(LOAN_MARK)) found.push(path);
  for (const path of [SCRATCH_MOUNT, APT_OPTIONS_PATH])
    if (await files.exists(path)) found.push(path);
  return found.map((what) => `${what} of the builder is still there`);
}

/** The lines that name a device of the build. */
export function buildDevices(files: readonly BootFile[]): string[] {
  const lines = files.flatMap((file) => file.lines).filter(({ text }) => !isOptional(text));
  return lines.flatMap(({ place, text }) => {
    const device = BUILD_DEVICE.exec(text)?.[0];
    return device ? [`${place} names ${device}, which exists only during the build`] : [];
  });
}
