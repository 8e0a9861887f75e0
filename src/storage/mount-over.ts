import { chmod, chown, mkdir, readdir, stat } from "node:fs/promises";
import { existsSync } from "node:fs";
import { detachWithin, mountsWithin } from "../host/devices/mount-table.js";
import type { Host } from "../host/host.js";
import { isFat } from "./filesystems.js";
import type { Mount } from "./volume.js";

/**
 * Mounts a new volume over a directory that is there, and carries that directory's files, owner and
 * mode onto it. Where that cannot be done, it warns of the hidden files.
 */
export async function mountOver(
  host: Host,
  mount: Mount,
  attach: () => Promise<void>,
): Promise<void> {
  const { directory, path, volume, options = [] } = mount;
  // Planning has warned of a hidden mount, whose files would not belong on this volume.
  if (mountsWithin(directory).length > 0) return attach();
  const beneath = host.scratchPath("beneath");
  await mkdir(beneath);
  // The cache or a tarball may still be reading the files.
  await host.settle();
  await host.run(["mount", "--bind", directory, beneath], { uninterruptible: true });
  try {
    await attach();
    const isEmpty = (await readdir(directory)).every((name) => name === "lost+found");
    // A bootstrap needs an empty target, and what a spec puts there before it is meant to be hidden.
    const hasSystem = existsSync(`${mount.root?.directory ?? ""}/usr/bin`);
    if (hasSystem && isEmpty && !isFat(mount.type)) {
      await copyOnto(host, beneath, mount);
      // The directories stay, since services that start before the mount look for some of them.
      if (!options.some((option) => /^no(fail|auto)$/.test(option)))
        await host.run(["find", beneath, "!", "-type", "d", "-delete"]);
      return;
    }
    const hidden = await host.read(["find", beneath, "!", "-type", "d", "-printf", "%P", "-quit"]);
    if (hidden)
      host.warn(
        `"${volume.tag}" hides the files in ${path}, such as ${hidden}`,
        "mount it before the step that writes them",
      );
  } finally {
    await detachWithin(host, beneath);
  }
}

async function copyOnto(
  host: Host,
  source: string,
  { directory, path, volume }: Mount,
): Promise<void> {
  const { uid, gid, mode } = await stat(directory);
  await host.run(["cp", "--archive", `${source}/.`, directory], {
    label: `moving ${path} to "${volume.tag}"`,
  });
  // An owner or a mode that mkfs was told to give the volume wins over the directory's.
  if (uid !== 0 || gid !== 0) await chown(directory, uid, gid);
  if ((mode & 0o7777) !== 0o755) await chmod(directory, mode);
}
