import { existsSync } from "node:fs";
import { chmod, chown, mkdir, readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { hasAny, readFlags, setFlags, unlock, type Flags } from "../cache/tree/flags.js";
import { Tree } from "../cache/tree/tree.js";
import { detachWithin, mountsWithin } from "../host/devices/mount-table.js";
import type { Host } from "../host/host.js";
import { which } from "../host/process/environment.js";
import { ifPresent } from "../report/errors.js";
import { isFat } from "../storage/filesystems.js";
import type { Mount } from "../storage/volume.js";

/** The files by which a loader is known that reads /boot from the volume on which it was installed. */
const LOADER_FILES = [
  "core.img",
  "core.efi",
  "core.elf",
  "extlinux.conf",
  "ldlinux.sys",
  "boot.scr",
];

/** What a mount over files depends on. */
export interface Surroundings {
  readonly host: Host;
  /** The mount that holds the mount point. */
  readonly below?: Mount;
  /** A mount within the mount point that a step has made for its own use. */
  readonly implicit?: Mount;
  /** Whether a deleted file's bytes may stay on the volume that held it. */
  readonly leavesTraces: boolean;
  readonly atEnd: (work: () => Promise<unknown>) => void;
}

/**
 * Mounts a new volume over a directory that is there, and carries that directory's files, with all
 * their attributes, onto it. Where that cannot be done, it warns of the hidden files.
 */
export async function mountOver(
  around: Surroundings,
  mount: Mount,
  attach: () => Promise<void>,
): Promise<void> {
  const { host, below, implicit } = around;
  const { directory, path, volume } = mount;
  const isExposed = volume.isEncrypted() && below?.volume.isEncrypted() === false;
  const warnOfHidden = (example: string): void =>
    host.warn(
      `"${volume.tag}" hides the files in ${path}, such as ${example}${isExposed ? ", which stay unencrypted" : ""}`,
      "mount it before the step that writes them",
    );
  if (implicit) warnOfHidden(implicit.path);
  // Planning has warned of any other hidden mount, whose files would not belong on this volume.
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
    const example = await host.read(["find", beneath, "!", "-type", "d", "-printf", "%P", "-quit"]);
    if (!hasSystem || !isEmpty || isFat(mount.type)) {
      if (example) warnOfHidden(example);
      return;
    }
    await move(around, treeAt(host, beneath, below ?? mount), mount, isExposed);
    if (example && isExposed && around.leavesTraces)
      host.warn(
        `the files in ${path} were written unencrypted to "${below.volume.tag}", where traces of them may stay`,
        `mount "${volume.tag}" before the step that writes them`,
      );
  } finally {
    await detachWithin(host, beneath);
  }
}

async function move(
  around: Surroundings,
  source: Tree,
  mount: Mount,
  isExposed: boolean,
): Promise<void> {
  const { host } = around;
  const flags = await flagsOf(source);
  await copyOnto(source, mount, flags);
  const mayBeAbsent = mount.options?.some((option) => /^no(fail|auto)$/.test(option));
  if (!isExposed && ((await isReadByLoader(around, mount)) || mayBeAbsent)) return;
  await unlock(source, flags);
  // Services that start before the mount look for some directories, but names can be secrets too.
  const doomed = isExposed && mount.path !== "/var" ? ["-mindepth", "1"] : ["!", "-type", "d"];
  await host.run(["find", source.directory, ...doomed, "-delete"]);
}

async function copyOnto(source: Tree, mount: Mount, flags: Flags): Promise<void> {
  const { host } = source;
  const { directory, path, volume } = mount;
  const warnOfLoss = (what: string): void =>
    host.warn(
      `the files in ${path} lose ${what} on their way to "${volume.tag}"`,
      "mount it before the step that writes them",
    );
  const { uid, gid, mode } = await stat(directory);
  const copy = (more: string[], mayFail: boolean) =>
    host.run(["cp", "--archive", ...more, `${source.directory}/.`, directory], {
      label: `moving ${path} to "${volume.tag}"`,
      mayFail,
    });
  // Without this option, cp drops in silence the attributes that it cannot set.
  if ((await copy(["--preserve=xattr"], true)).status !== 0) {
    await copy(["--remove-destination"], false);
    warnOfLoss("some extended attributes");
  }
  // An owner or a mode that mkfs was told to give the volume wins over the directory's.
  if (uid !== 0 || gid !== 0) await chown(directory, uid, gid);
  if ((mode & 0o7777) !== 0o755) await chmod(directory, mode);
  if (!hasAny(flags)) return;
  const target = treeAt(host, directory, mount);
  await setFlags(target, flags, Object.keys(flags)).catch(() => host.signal.throwIfAborted());
  const kept = await flagsOf(target);
  if (Object.keys(flags).some((name) => kept[name] !== flags[name]))
    warnOfLoss("some chattr flags");
}

/** Whether a boot loader has its files here. If so, it warns at the end, unless GRUB has been installed anew. */
async function isReadByLoader({ host, atEnd }: Surroundings, mount: Mount): Promise<boolean> {
  if (!/^\/boot(\/|$)/.test(mount.path)) return false;
  const names = LOADER_FILES.flatMap((name) => ["-o", "-name", name]).slice(1);
  const file = await host.read([
    "find",
    mount.directory,
    "(",
    ...names,
    ")",
    "-printf",
    "%P",
    "-quit",
  ]);
  if (!file) return false;
  const written = async () => (await ifPresent(stat(join(mount.directory, file))))?.mtimeMs;
  const then = await written();
  atEnd(async () => {
    if (file.includes("core.") && (await written()) !== then) return;
    host.warn(
      `the boot loader of ${join(mount.path, file)} still reads the files beneath "${mount.volume.tag}", which nothing will renew`,
      `mount ${mount.path} before the step that installs the loader`,
    );
  });
  return true;
}

function treeAt(host: Host, directory: string, { type, options }: Mount): Tree {
  const mounted = () => [{ directory, type, options, encrypted: false }];
  return new Tree(host, directory, { mounted, identifiers: () => Promise.resolve([]) });
}

async function flagsOf(tree: Tree): Promise<Flags> {
  return which("lsattr") ? readFlags(tree, await tree.list()) : {};
}
