import type { Volume } from "../../inspect/image/volumes.js";
import type { BootVolume } from "../../loaders/loader.js";
import { decode, find, typeOf, type Node } from "../../storage/read/tree.js";

/** A volume of an image, with its files as firmware would find them. */
export class ImageVolume implements BootVolume {
  constructor(readonly found: Volume) {}

  get type(): string {
    return this.found.area.type ?? "";
  }

  /** The names in a directory; none if it is not there. */
  list(directory: string): string[] {
    return [...(this.find(directory)?.children?.keys() ?? [])].map(decode);
  }

  /** A file's bytes; undefined if it is missing or empty. */
  async bytes(path: string): Promise<Buffer | undefined> {
    const node = this.find(path);
    if (!node?.size || typeOf(node) !== "file") return undefined;
    const bytes = Buffer.alloc(node.size);
    for (const content of await node.reader.open([node])) content.readInto(bytes, 0);
    return bytes;
  }

  async text(path: string): Promise<string | undefined> {
    return (await this.bytes(path))?.toString();
  }

  private find(text: string): Node | undefined {
    const { root, defaultRoot = root } = this.found.filesystem ?? {};
    const path = Buffer.from(text).toString("latin1");
    if (this.type !== "vfat") return defaultRoot && find(defaultRoot, path);
    const child = (parent: Node | undefined, name: string): Node | undefined =>
      [...(parent?.children ?? [])].find(([own]) => own.toLowerCase() === name)?.[1];
    return (path.toLowerCase().match(/[^/]+/g) ?? []).reduce(child, root);
  }
}
