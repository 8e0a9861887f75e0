import { isWithin } from "../../host/devices/mount-table.js";
import { which } from "../../host/process/environment.js";
import { ofType, type Listing } from "./listing.js";
import type { MountedVolume, Tree } from "./tree.js";

/** chattr's flags as sorted letters, for each path that has any. */
export type Flags = Readonly<Record<string, string>>;

/** The flags that chattr sets. Others, such as `e`, only tell how the filesystem stores a file. */
const SETTABLE = /[aAcCdDFijmPsStTux]/g;
/** With one of these, a file cannot be replaced. */
const LOCKING = /[ai]/;

/** The flags of those `paths` that are files or directories. */
export async function readFlags(
  tree: Tree,
  listing: Listing,
  paths: Iterable<string> = listing.keys(),
): Promise<Flags> {
  const candidates = ofType(listing, "fd", paths);
  if (candidates.length === 0) return {};
  // lsattr fails for each file on a filesystem that has no flags, such as FAT.
  const lsattr = ["sh", "-c", "xargs -0 lsattr -d 2>/dev/null || [ $? = 123 ]"];
  if (!which("lsattr")) throw new Error("lsattr (package e2fsprogs) is not installed");
  const output = await tree.readOn(candidates, lsattr, { label: "lsattr" });

  // A name may hold a newline, so the lines are matched with the names that were asked for.
  const flags: Record<string, string> = {};
  const volumes = tree.mountedVolumes().sort((a, b) => b.path.length - a.path.length);
  let position = 0;
  for (const path of candidates) {
    const space = output.indexOf(" ", position);
    const rest = ` .${path}\n`;
    if (space < 0 || !output.startsWith(rest, space)) continue;
    const volume = volumes.find((candidate) => isWithin(path, candidate.path));
    const letters = output
      .slice(position, space)
      .match(SETTABLE)
      ?.filter((flag) => !isAutomatic(flag, volume));
    if (letters?.length) flags[path] = letters.sort().join("");
    position = space + rest.length;
  }
  return flags;
}

/** With these mount options, btrfs sets a flag by itself: for `m`, whenever it writes a file back. */
function isAutomatic(flag: string, volume?: MountedVolume): boolean {
  const cause = { m: /^compress/, C: /^nodatacow$/ }[flag];
  return volume?.options?.some((option) => cause?.test(option)) ?? false;
}

export function hasAny(flags: Flags): boolean {
  return Object.keys(flags).length > 0;
}

/** Lets the files that are immutable or append-only be replaced. */
export async function unlock(tree: Tree, flags: Flags): Promise<void> {
  const locked = Object.keys(flags).filter((path) => LOCKING.test(flags[path] ?? ""));
  if (locked.length > 0) await tree.runOn(locked, ["xargs", "-0", "chattr", "-a", "-i"]);
}

/** Gives each of `paths`, by default every file of the tree, just the flags in `wanted`. */
export async function setFlags(
  tree: Tree,
  wanted: Flags,
  paths?: readonly string[],
): Promise<void> {
  const listing = await tree.list();
  const present = await readFlags(tree, listing, paths);
  const pathsByChange = new Map<string, string[]>();
  for (const path of ofType(listing, "fd", Object.keys({ ...present, ...wanted }))) {
    const [has, wants] = [present[path] ?? "", wanted[path] ?? ""];
    const change = [
      ...Array.from(has).flatMap((flag) => (wants.includes(flag) ? [] : `-${flag}`)),
      ...Array.from(wants).flatMap((flag) => (has.includes(flag) ? [] : `+${flag}`)),
    ].join(" ");
    if (change) pathsByChange.set(change, [...(pathsByChange.get(change) ?? []), path]);
  }
  for (const [change, files] of pathsByChange)
    await tree.runOn(files, ["xargs", "-0", "chattr", ...change.split(" ")]);
}
