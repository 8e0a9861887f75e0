import type { ImageFiles } from "../files/files.js";
import type { LockContents, LockedFile, PackageId, Suite } from "./contents.js";
import type { PackageFile } from "./installed.js";

/** What a build does with all that it fetches and installs: it either records it, or checks it. */
export interface LockMode {
  /**
   * Is told when a system's apt has new lists, or is about to install `debs`. If `areInstalled`,
   * they are installed already, but some may have been fetched in vain.
   */
  observe(files: ImageFiles, debs: readonly PackageFile[], areInstalled?: boolean): Promise<void>;
  /** Is told of the packages that a system has before the build installs any. */
  adopt(packages: readonly PackageId[]): void;
  /** Is told of the source that served a bootstrap step which names no mirror. */
  noteDefault(source: Suite): void;
  admit(kind: "downloads" | "tarballs", file: LockedFile): void;
  /** Is given the packages of each finished system, and returns what the lock is to say. */
  conclude(systems: readonly (readonly PackageId[])[]): LockContents;
}
