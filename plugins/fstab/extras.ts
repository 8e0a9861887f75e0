import { BuildError, key, type Context, type Data, type ImageFiles, type Key } from "vmdb2-ts";
import { editFstab, isReadOnlyAtBoot } from "../_shared/fstab.js";
import { initOf } from "../_shared/system.js";

export const SWAP_FILE = "/swapfile";
/** btrfs needs flags that a staged volume cannot keep. */
export const HOLDS_SWAP = /^(ext[234]|xfs)$/;

export type Pairs = readonly (readonly [point: string, value: string])[];

/** A mapping from mount points to texts that match `pattern`. */
function byMountPoint(pattern: RegExp, wanted: string): Key<Pairs> {
  const read = ([point, value]: [string, Data]): Pairs[number] => {
    const text = value ?? "";
    if (!/^\/./.test(point))
      throw new BuildError(`must have mount points as its keys, not "${point}"`);
    if (typeof text === "string" && pattern.test(text)) return [point.replace(/\/+$/, ""), text];
    throw new BuildError(`must give ${point} ${wanted}`);
  };
  return key
    .mapping()
    .default({})
    .map((mapping) => Object.entries(mapping).map(read));
}

export const tmpfs = byMountPoint(/^\S*$/, "mount options, such as size=64M, or nothing");
export const bind = byMountPoint(/^\//, "the absolute path that it is to show");

/** Makes the mount points, and returns the fields of their lines. A tmpfs gets the mode and owner of its directory. */
export async function extraRows(
  files: ImageFiles,
  values: { tmpfs: Pairs; bind: Pairs },
): Promise<string[][]> {
  const rows = [];
  for (const [point, options] of values.tmpfs) {
    await files.mkdir(point);
    const { mode = 0, uid = 0, gid = 0 } = (await files.stat(point)) ?? {};
    const owner = uid + gid > 0 ? [`uid=${uid}`, `gid=${gid}`] : [];
    const all = ["nosuid", "nodev", `mode=${(mode & 0o7777).toString(8)}`, ...owner, options];
    rows.push(["tmpfs", point, "tmpfs", all.filter(Boolean).join(",")]);
  }
  for (const [point, source] of values.bind) {
    if (!(await files.exists(source))) await files.mkdir(source);
    if ((await files.stat(source))?.isDirectory()) await files.mkdir(point);
    else if (!(await files.exists(point))) await files.write(point, "");
    rows.push([source, point, "none", "bind"]);
  }
  return rows;
}

/** A tarball would give it holes, which Linux refuses, so call this after the last step. */
export async function makeSwapFile(
  files: ImageFiles,
  bytes: number,
  { host, state }: Context,
): Promise<void> {
  await files.remove(SWAP_FILE);
  await files.write(SWAP_FILE, "", { mode: 0o600 });
  const file = await files.resolve(SWAP_FILE);
  await host.run(["fallocate", "--posix", "--length", String(bytes), file]);
  // With --posix, fallocate does not report a full volume.
  if (((await files.stat(SWAP_FILE))?.size ?? 0) < bytes)
    throw new BuildError("the root has no room for the swap file", { key: "swap-file" });
  await host.run(["mkswap", "--uuid", state.uuid("swap file"), file]);
}

/**
 * Gives a read-only system a /tmp in memory, unless it has one. Debian 13's systemd mounts one by
 * itself, but Debian 12's does not, and then cannot start any service that has private devices.
 */
export async function ensureWritableTmp(tag: string, { state, plan }: Context): Promise<void> {
  const { files } = state.root(tag);
  const units = [
    "/etc/systemd/system/tmp.mount",
    "/lib/systemd/system/local-fs.target.wants/tmp.mount",
  ];
  for (const path of units) if (await files.stat(path, false)) return;
  if (
    (await initOf(files)) === "systemd" &&
    (await files.stat("/tmp", false))?.isDirectory() &&
    !plan.all("persist").some(({ paths }) => paths.includes("/tmp")) &&
    (await isReadOnlyAtBoot(files, state.mountsWith(tag), "/tmp"))
  )
    await editFstab(
      files,
      "/tmp",
      (own) => own ?? ["tmpfs", "/tmp", "tmpfs", "nosuid,nodev,mode=1777", "0", "0"],
    );
}
