import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";
import type { Host } from "../../host/host.js";
import { isWithin } from "../../host/devices/mount-table.js";
import { BuildError } from "../../report/errors.js";
import type { Mount } from "../volume.js";
import { addNode } from "./case.js";
import type { Journal } from "./journal.js";
import { changedSince, linkError, LinkResolver, writtenSinceLinked } from "./links.js";
import { foldName, storedName } from "./names.js";
import type { FatNode, Source } from "./node.js";
import { ARCHIVE, DIRECTORY } from "./slots.js";

/** Where a file is found while the stage is read. */
interface Place {
  readonly shownPath: string;
  /** The directories on the host that were entered on the way. */
  readonly ancestors: readonly string[];
  /** The symbolic links that were followed on the way. */
  readonly links: readonly Source[];
}

/** Works out, from the files in the stage, what the same commands would have left on FAT. */
export class Gatherer {
  private readonly resolver: LinkResolver;
  private readonly hardLinks = new Map<bigint, Source[]>();

  constructor(
    private readonly host: Host,
    private readonly mount: Mount,
    private readonly stage: string,
    private readonly journal: Journal,
    /** No time is later than this. */
    private readonly epoch = Infinity,
  ) {
    this.resolver = new LinkResolver(mount, stage);
  }

  async gather(): Promise<FatNode> {
    const place = { shownPath: this.mount.path, ancestors: [], links: [] };
    const top = await this.node("", await sourceAt(this.stage), place);
    for (const names of this.hardLinks.values()) {
      if (!writtenSinceLinked(names, this.journal)) continue;
      const [first = "", ...others] = names.map(({ path }) => this.resolver.inImage(path));
      throw linkError(first, `it or ${others.join(" or ")} was written after they were linked`);
    }
    return top;
  }

  private async node(name: string, source: Source, place: Place): Promise<FatNode> {
    const { path, stats } = source;
    const { shownPath } = place;
    if (stats.isSymbolicLink()) return this.copyOfTarget(name, source, place);
    const time = Math.min(Number(stats.mtimeMs / 1000n), this.epoch);
    // tmpfs numbers its files in the order in which they are made. A copy is as old as its link.
    const made = (place.links[0] ?? source).stats.ino;
    const common = { name, shownPath, time, source, made };
    if (!stats.isDirectory() && !stats.isFile())
      throw new BuildError(`${shownPath} is a device, pipe or socket, which FAT cannot hold`);
    const outdated = place.links.find((link) => changedSince(link, source, this.journal));
    if (outdated) {
      const fault = `${this.resolver.inImage(path)} changed after the link was made`;
      throw linkError(this.resolver.inImage(outdated.path), fault);
    }
    if (stats.isDirectory()) {
      const children = await this.children(path, place);
      return { ...common, attributes: DIRECTORY, size: 0, children };
    }
    if (stats.nlink > 1n && place.links.length === 0)
      this.hardLinks.set(stats.ino, [...(this.hardLinks.get(stats.ino) ?? []), source]);
    return { ...common, attributes: ARCHIVE, size: Number(stats.size) };
  }

  private async children(directory: string, place: Place): Promise<Map<string, FatNode>> {
    this.host.signal.throwIfAborted();
    const ancestors = [...place.ancestors, directory];
    const found = [];
    for (const bytes of await readdir(directory, { encoding: "buffer" })) {
      const shownPath = join(place.shownPath, bytes.toString());
      const name = storedName(bytes, shownPath);
      const path = join(directory, bytes.toString());
      if (!this.resolver.isOnVolume(path))
        throw linkError(place.shownPath, "it leads to a directory with something mounted in it");
      found.push({ name, shownPath, source: await sourceAt(path) });
    }
    // The oldest comes first, since all that a linked directory holds counts as made at once.
    found.sort((a, b) => Number(a.source.stats.ino - b.source.stats.ino));
    const children = new Map<string, FatNode>();
    for (const { name, shownPath, source } of found) {
      const node = await this.node(name, source, { ...place, shownPath, ancestors });
      await addNode(children, foldName(name), node, this.journal);
    }
    return children;
  }

  /** On FAT `ln` fails, and scripts that allow for that make a copy instead. */
  private async copyOfTarget(name: string, link: Source, place: Place): Promise<FatNode> {
    const { shownPath } = place;
    const target = await this.resolver.follow(link.path);
    if (!target)
      throw linkError(shownPath, "it leads to no file of the image that could be copied");
    const isAbove = isWithin(this.mount.directory, target.path);
    if (isAbove || place.ancestors.some((ancestor) => isWithin(ancestor, target.path)))
      throw linkError(shownPath, "it leads to a directory that holds the link itself");
    const node = await this.node(name, target, { ...place, links: [...place.links, link] });
    if (place.links.length === 0) {
      const original = this.resolver.inImage(target.path);
      this.host.warn(`FAT cannot hold the link ${shownPath}, so it is a copy of ${original}`);
    }
    return node;
  }
}

async function sourceAt(path: string): Promise<Source> {
  return { path, stats: await lstat(path, { bigint: true }) };
}
