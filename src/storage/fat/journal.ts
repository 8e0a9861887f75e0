import { lstatSync, readdirSync, watch, type FSWatcher } from "node:fs";
import { join } from "node:path";

/**
 * The order in which files below a directory were made and changed. A file's times cannot give
 * it, since several commands run within one tick of the kernel's clock. What happens in a new
 * directory before it is watched is missed, so the journal only adds to what the times show.
 */
export class Journal {
  private readonly watchers = new Map<string, FSWatcher>();
  private readonly made = new Map<string, number>();
  private readonly changed = new Map<string, number>();
  private count = 0;

  constructor(directory: string) {
    this.follow(directory);
  }

  /** Whether `path` was seen to be made, or moved into place, after `other` was. */
  madeAfter(path: string, other: string): boolean {
    return (this.made.get(path) ?? 0) > (this.made.get(other) ?? Infinity);
  }

  /** Whether `path` was seen to change after `other` was made. */
  changedAfter(path: string, other: string): boolean {
    return (this.changed.get(path) ?? 0) > (this.made.get(other) ?? Infinity);
  }

  close(): void {
    for (const watcher of this.watchers.values()) watcher.close();
  }

  private follow(directory: string): void {
    try {
      if (!lstatSync(directory).isDirectory()) return;
      this.watchers.get(directory)?.close();
      const watcher = watch(directory, { persistent: false }, (event, name) => {
        const path = join(directory, name ?? "");
        (event === "rename" ? this.made : this.changed).set(path, ++this.count);
        if (event === "rename") this.follow(path);
      });
      this.watchers.set(
        directory,
        watcher.on("error", () => watcher.close()),
      );
      for (const entry of readdirSync(directory, { withFileTypes: true }))
        if (entry.isDirectory()) this.follow(join(directory, entry.name));
    } catch {
      // The directory has gone again, or the host has no inotify watches left.
    }
  }
}
