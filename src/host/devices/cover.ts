import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { ifPresent } from "../../report/errors.js";
import type { Host } from "../host.js";
import { detach, mountAt, mountsWithin } from "./mount-table.js";

/**
 * Mounts a private, writable layer over /dev until teardown, so that the build can add device nodes
 * that the rest of the host never sees. An overlay is best, since it also shows devices that appear
 * later. Where the kernel has no overlayfs, the layer is a copy of /dev.
 */
export async function coverHostDevices(host: Host): Promise<void> {
  const layers = host.scratchPath("layers");
  const cover = join(layers, "cover");
  await mkdir(layers);
  await host.run(["mount", "-t", "tmpfs", "-o", "mode=755", "dev", layers]);
  for (const name of ["upper", "work", "cover"]) await mkdir(join(layers, name));
  const overlay = [
    "mount",
    "-t",
    "overlay",
    "-o",
    "lowerdir=/dev,upperdir=upper,workdir=work",
    "dev",
    cover,
  ];
  if ((await host.run(overlay, { cwd: layers, mayFail: true })).status !== 0) {
    await host.run(["cp", "--archive", "--one-file-system", "/dev/.", cover]);
  }
  // Mounts such as /dev/pts and /dev/shm must show through the layer.
  const top = mountAt("/dev")?.id;
  const inner = mountsWithin("/dev").filter(({ parent }) => parent === top);
  const binds = inner.map(({ path }) => [
    "mount",
    "--rbind",
    path,
    join(cover, path.slice("/dev".length)),
  ]);
  await host.runAll([...binds, ["mount", "--rbind", cover, "/dev"]], { uninterruptible: true });
  host.defer("uncover the host's devices", () => detach(host, "/dev"));
  await detach(host, layers);

  // Scripts assume that every /dev/mapper/loop* is a partition of their image, so hide the host's.
  for (const name of (await ifPresent(readdir("/dev/mapper"))) ?? []) {
    if (name.startsWith("loop")) await rm(join("/dev/mapper", name));
  }
}
