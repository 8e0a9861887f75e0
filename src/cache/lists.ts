import { dirname } from "node:path";
import { isWithin } from "../host/devices/mount-table.js";
import { APT_CACHE, APT_INDEXES, LISTS } from "../host/files/apt-paths.js";
import { ofType, type Listing } from "./tree/listing.js";
import type { Tree } from "./tree/tree.js";
import { watch } from "./tree/watch.js";

const MARK = dirname(LISTS);

/**
 * With these settings of apt, dpkg opens a directory as it starts and as it ends. That tells apt's
 * own reading of the lists from that of packages' scripts.
 */
export const MARK_DPKG = ["pre", "post"].map(
  (time) => `Dpkg::Options::=--${time}-invoke=true <${MARK}`,
);

/** Beside the lists, apt keeps these for its own work. */
const WORK_FILES = ["lock", "partial", "auxfiles"].map((name) => `${LISTS}/${name}`);

/** Whether a path is one of apt's package lists. They change daily, so they are in no key. */
export function isList(path: string): boolean {
  return path !== LISTS && isWithin(path, LISTS) && !WORK_FILES.includes(path);
}

/**
 * Starts to watch whether a step looks at the package lists, or at apt's index of them. If the step
 * `isApt`, what apt-get itself reads does not count. The returned function ends the watch.
 */
export async function watchLists(
  tree: Tree,
  listing: Listing,
  isApt: boolean,
): Promise<() => Promise<boolean>> {
  const directories = ofType(listing, "d", [MARK, LISTS, APT_CACHE]);
  const stop = await watch(tree.host, tree.directory, "opens", directories);
  return async () => {
    const opened = await stop();
    const counted = isApt && directories.includes(MARK) ? withoutAptsOwn(opened) : opened;
    return counted.some((path) => isList(path) || [LISTS, ...APT_INDEXES].includes(path));
  };
}

function withoutAptsOwn(opened: readonly string[]): string[] {
  const [start, end] = [opened.indexOf(MARK), opened.lastIndexOf(MARK)];
  if (start < 0) return [];
  // After dpkg, apt-get renews its index from these. A hook that runs another apt opens more.
  const isRenewal = (path: string): boolean => path.endsWith("Release") || path === APT_INDEXES[1];
  return [...opened.slice(start, end), ...opened.slice(end).filter((path) => !isRenewal(path))];
}
