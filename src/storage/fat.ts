import { mkdir, open, readdir, statfs } from "node:fs/promises";
import { join } from "node:path";
import { which } from "../host/environment.js";
import type { Host } from "../host/host.js";
import { detachWithin } from "../host/mount-table.js";
import { CommandError } from "../host/runner.js";
import { BuildError } from "../report/errors.js";
import { clampTimes } from "./times.js";
import { tooSmall, type Mount } from "./volume.js";

const MTOOLS = { MTOOLS_SKIP_CHECK: "1", MTOOLSRC: "/dev/null", TZ: "UTC" };
const FILES_PER_COMMAND = 500;

/**
 * Stands in for a FAT mount where the kernel has no driver: a tmpfs of the same size, copied to
 * the volume at the end. It carries the device's name, so findmnt and GRUB see the real volume.
 */
export async function stageFat(
  host: Host,
  mount: Mount,
  device: string,
  { name = device, epoch }: { name?: string; epoch?: number } = {},
): Promise<(keep: boolean) => Promise<void>> {
  if (!which("mcopy")) {
    throw new BuildError("this kernel has no FAT driver, and mcopy is missing", {
      hint: "install the package mtools",
    });
  }
  // Mounted here too, so that the files outlive a script that unmounts the volume.
  const directory = host.scratchPath("fat");
  await mkdir(directory);
  const earlier = (
    await host.read(["mdir", "-i", device, "-a", "-b", "::"], { env: MTOOLS, mayFail: true })
  )
    .split("\n")
    .filter(Boolean);
  const size = await fatSize(device);
  const options = `mode=755,size=${size}`;
  await host.run(["mount", "--no-canonicalize", "-t", "tmpfs", "-o", options, name, directory]);
  if (earlier.length > 0)
    await host.run(["mcopy", "-i", device, "-s", "-m", "-n", "::*", directory], { env: MTOOLS });

  await host.run(["mount", "--bind", directory, mount.directory], { uninterruptible: true });

  return async (keep) => {
    try {
      if (!keep) return;
      if (earlier.length > 0) {
        await host.run(["mattrib", "-i", device, "-/", "-r", "::*"], { env: MTOOLS });
        await host.run(["mdeltree", "-i", device, "::*"], { env: MTOOLS });
      }
      if (epoch !== undefined) await clampTimes(host, directory, epoch);
      await copyIn(host, mount, device, directory, "");
    } catch (error) {
      if (!(
        error instanceof CommandError && /disk full|no (free|directory)/i.test(error.output.join())
      ))
        throw error;
      const { blocks, bfree, bsize } = await statfs(directory);
      throw tooSmall(mount.volume, (blocks - bfree) * bsize, size);
    } finally {
      await detachWithin(host, mount.directory);
      await detachWithin(host, directory);
    }
  };
}

/** Copies in sorted order, so that the same files give the same volume. */
async function copyIn(
  host: Host,
  mount: Mount,
  device: string,
  directory: string,
  inside: string,
): Promise<void> {
  const entries = (await readdir(directory, { withFileTypes: true })).sort((a, b) =>
    a.name < b.name ? -1 : 1,
  );
  const seen = new Set<string>();
  for (const entry of entries) {
    const shown = join(mount.path, inside, entry.name);
    // mcopy would follow a link, and read the host's file.
    if (!entry.isFile() && !entry.isDirectory()) {
      throw new BuildError(`${shown} is a link or a special file, which FAT cannot hold`);
    }
    if (/["*:<>?\\|]/.test(entry.name))
      throw new BuildError(`FAT does not allow the name of ${shown}`);
    if (seen.has(entry.name.toLowerCase())) {
      throw new BuildError(
        `${shown} differs only in case from another name, which FAT cannot tell apart`,
      );
    }
    seen.add(entry.name.toLowerCase());
  }

  const options = { env: MTOOLS, label: `copying files to "${mount.volume.tag}"` };
  // mtools takes brackets in a target for a pattern.
  const target = `::/${inside.replaceAll("[", "[[]")}`;
  const files = entries.filter((entry) => entry.isFile()).map(({ name }) => join(directory, name));
  for (let at = 0; at < files.length; at += FILES_PER_COMMAND) {
    const batch = files.slice(at, at + FILES_PER_COMMAND);
    await host.run(["mcopy", "-i", device, "-Q", "-m", "-D", "s", ...batch, target], options);
  }
  for (const { name } of entries.filter((entry) => entry.isDirectory())) {
    await host.run(["mmd", "-i", device, "-D", "s", join(target, name)], options);
    await copyIn(host, mount, device, join(directory, name), join(inside, name));
  }
}

/** The volume's size, from its boot sector. */
async function fatSize(device: string): Promise<number> {
  const file = await open(device);
  const { buffer } = await file.read(Buffer.alloc(512), 0, 512, 0).finally(() => file.close());
  return buffer.readUInt16LE(11) * (buffer.readUInt16LE(19) || buffer.readUInt32LE(32));
}
