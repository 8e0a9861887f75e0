import { lstat, mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { detachWithin, dropCopiesOfMount } from "../../host/devices/mount-table.js";
import type { Host } from "../../host/host.js";
import { BuildError, ifPresent } from "../../report/errors.js";

/** The number of every subvolume's top directory. */
const TOP_INODE = 256;

/** Mounts a whole filesystem, from its top level if it is btrfs, while `use` runs. */
export async function withTopLevel<T>(
  host: Host,
  device: string,
  type: string,
  options: readonly string[],
  use: (directory: string) => Promise<T>,
): Promise<T> {
  const directory = host.scratchPath("top");
  await mkdir(directory);
  const all = ["defaults", ...options, ...(type === "btrfs" ? ["subvol=/"] : [])].join(",");
  await host.run(["mount", "--no-canonicalize", "-t", type, "-o", all, device, directory], {
    uninterruptible: true,
  });
  try {
    return await use(directory);
  } finally {
    await detachWithin(host, directory);
    await dropCopiesOfMount(directory);
  }
}

/** Makes a subvolume below the top level `top`, unless it is there. */
export async function ensureSubvolume(
  host: Host,
  top: string,
  name: string,
  isDefault: boolean,
): Promise<void> {
  let path = top;
  for (const part of name.split("/")) {
    path = join(path, part);
    // A link in an existing image could lead to the host's files.
    if ((await ifPresent(lstat(path)))?.isDirectory() === false) throw inTheWay(name);
  }
  const existing = await ifPresent(lstat(path));
  if (existing?.ino === TOP_INODE) return;
  if (existing) throw inTheWay(name);
  await mkdir(dirname(path), { recursive: true });
  await host.run(["btrfs", "subvolume", "create", path]);
  if (isDefault) await host.run(["btrfs", "subvolume", "set-default", path]);
}

/** The subvolumes below the top level `top`, as mkfs.btrfs takes them. */
export async function listSubvolumes(host: Host, top: string): Promise<string[]> {
  const paths = async (...command: string[]): Promise<string[]> => {
    const listing = await host.read(["btrfs", "subvolume", ...command, top]);
    return listing.match(/(?<= top level \d+ path ).*/g) ?? [];
  };
  const [readOnly, [chosen]] = [await paths("list", "-r"), await paths("get-default")];
  return (await paths("list")).map((path) => {
    if (path === chosen) return `${readOnly.includes(path) ? "default-ro" : "default"}:${path}`;
    return `${readOnly.includes(path) ? "ro" : "rw"}:${path}`;
  });
}

function inTheWay(name: string): BuildError {
  return new BuildError(`a file or plain directory is in the way of the subvolume ${name}`, {
    key: "subvolume",
  });
}
