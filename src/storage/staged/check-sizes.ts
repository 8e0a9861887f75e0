import { join } from "node:path";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { isReadOnly } from "../filesystems.js";
import { Content, fileSource } from "../read/content.js";
import { READERS } from "../read/readers.js";
import { decode, typeOf, Unreadable, type Node } from "../read/tree.js";
import { Workspace } from "../read/workspace.js";
import type { Mount } from "../volume.js";
import type { StagedFile } from "./survey.js";

/** The file that holds a filesystem, and its place there. */
interface Place {
  readonly image: string;
  readonly start: number;
  readonly size: number;
}

/** Reads a filesystem that was made from `files`, and throws if one of them has another size in it. */
export async function checkSizes(
  host: Host,
  { type, path }: Mount,
  place: Place,
  files: readonly StagedFile[],
): Promise<void> {
  const root = await list(host, type, place).catch((error: unknown) => {
    if (!(error instanceof Unreadable)) throw error;
    host.warn(`cannot check the sizes of the files in ${path}: ${error.message}`);
  });
  if (!root) return;
  for (const { names, stats } of files) {
    if (!stats.isFile()) continue;
    const node = names.reduce<Node | undefined>(
      (parent, name) => parent?.children?.get(name),
      root,
    );
    const size = node && typeOf(node) === "file" ? node.size : undefined;
    // The tools for read-only filesystems have options to leave files out.
    if (size === Number(stats.size) || (size === undefined && isReadOnly(type))) continue;
    const result = size === undefined ? "is missing" : `has ${size} of its ${stats.size} bytes`;
    throw new BuildError(`${join(path, decode(names.join("/")))} ${result} in the new ${type}`, {
      hint: "the host's mkfs is at fault; give it other options, or use a newer one",
    });
  }
}

function list(host: Host, type: string, { image, start, size }: Place): Promise<Node | undefined> {
  return Workspace.within(host.scratchPath("sizes"), host.signal, async (space) => {
    const { fd: descriptor } = await space.open(image);
    const whole = { offset: 0, length: size, source: fileSource(descriptor), position: start };
    const content = new Content(size, [whole]);
    const volume = { space, partition: 0, descriptor, start, content, onlySizes: true };
    return (await READERS[type]?.(volume, image))?.root;
  });
}
