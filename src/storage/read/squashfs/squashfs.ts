import { tool } from "../../host/machine/tools.js";
import { CommandError } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import { Content, fileSource, type Source } from "./content.js";
import { addChild, makeNode, Unreadable, type Filesystem, type Node, type Reader } from "./tree.js";
import { requireRoom, type RawVolume } from "./volume.js";

const START_OF_DATA = "#\n# START OF DATA - DO NOT MODIFY\n#\n";
/** The start of a definition: a path, in which newlines are not escaped, and a link or attributes. */
const HEAD = /((?:\\.|[^\\ ])+) (?:L |([DRSBCI]) \d+ ([0-7]+) (-?\d+) (-?\d+) ?)/sy;
const TYPE_BITS: Readonly<Record<string, number>> = { D: 4, R: 8, S: 10, B: 6, C: 2, f: 1, s: 12 };

/**
 * Reads squashfs from a pseudo file, in which unsquashfs defines each file and then gives all the
 * data. Unpacking to a directory would need root for the owners and devices.
 */
export async function readSquashfs(volume: RawVolume): Promise<Filesystem> {
  const { space, content, partition } = volume;
  space.require(tool("unsquashfs", "squashfs-tools"));
  const size = Number(content.read(40, 8).readBigUInt64LE());
  requireRoom(volume, size);
  const path = space.newPath();
  await unsquashfs(volume, "-pf", path);
  const linkSize = linkSizes(await unsquashfs(volume, "-lln", "-d", "."));
  const file = await space.open(path);
  const source = fileSource(file.fd);
  const text = definitionsIn(source, (await file.stat()).size);
  const positions: number[] = [];
  const contentOf = ({ inode, size: length }: Node): Content =>
    new Content(length, [{ offset: 0, length, source, position: positions[inode] ?? 0 }]);
  const reader: Reader = { partition, open: (files) => Promise.resolve(files.map(contentOf)) };

  const nodes = new Map<string, Node>();
  const head = new RegExp(HEAD);
  while (head.lastIndex < text.length) {
    const [, escaped, kind, mode = "", uid, gid] = head.exec(text) ?? [];
    if (escaped === undefined) throw unclear();
    const name = unescape(escaped).replace(/^\//, "");
    const start = head.lastIndex;
    let end = kind === "S" ? start + linkSize(name) : text.indexOf("\n", start);
    const linked = (): Node | undefined =>
      nodes.get(text.slice(start, end)) ?? nodes.get(unescape(text.slice(start, end)));
    while (!kind && end >= 0 && !linked()) end = text.indexOf("\n", end + 1);
    if (text[end] !== "\n") throw unclear();
    head.lastIndex = end + 1;

    const rest = text.slice(start, end);
    const [first = 0, second = 0] = rest.split(" ").map(Number);
    const node = kind
      ? makeNode(reader, {
          inode: positions.push(text.length + START_OF_DATA.length + second) - 1,
          mode: ((TYPE_BITS[kind === "I" ? rest : kind] ?? 0) << 12) | parseInt(mode, 8),
          uid: Number(uid) >>> 0,
          gid: Number(gid) >>> 0,
          size: kind === "S" ? rest.length : first,
        })
      : { ...(linked() as Node) };
    if (kind === "S") node.target = rest;
    if (kind === "B" || kind === "C") node.target = deviceOf(first, second);
    const parent = nodes.get(name.slice(0, Math.max(name.lastIndexOf("/"), 0)));
    if (parent) addChild(parent, name.slice(name.lastIndexOf("/") + 1), node);
    else if (name) throw unclear();
    nodes.set(name, node);
  }
  const root = nodes.get("");
  if (!root) throw unclear();
  return { root, size, used: size };
}

async function unsquashfs(
  { space, descriptor, start }: RawVolume,
  ...action: string[]
): Promise<string> {
  // The queues hold 512 MB unless they are limited.
  const options = ["-no-xattrs", "-no-progress", "-da", "16", "-fr", "16", "-o", String(start)];
  try {
    const command = ["unsquashfs", ...options, ...action, "/dev/fd/3"];
    return (await space.capture(command, { files: [descriptor], tailLines: 200 })).bytes.toString(
      "latin1",
    );
  } catch (error) {
    const isOld =
      error instanceof CommandError &&
      error.output.some((line) => /^SYNTAX:|unsupported/.test(line));
    throw isOld ? new Unreadable("this host's unsquashfs is too old for it") : error;
  }
}

/** A definition does not say where a symlink's target ends, but a listing in the same order has its size. */
function linkSizes(listing: string): (path: string) => number {
  let at = 0;
  return (path) => {
    at = listing.indexOf(` ./${path} -> `, at);
    const size = /(\d+) \S+ \S+$/.exec(listing.slice(listing.lastIndexOf("\n", at), at))?.[1];
    if (at < 0 || !size) throw unclear();
    return Number(size);
  };
}

function unclear(): Unreadable {
  return new Unreadable("this host's unsquashfs lists it in a form that is not understood");
}

function definitionsIn(source: Source, size: number): string {
  for (let length = 1 << 20; ; length *= 2) {
    const bytes = Buffer.allocUnsafe(Math.min(length, size));
    source.readInto(bytes, 0);
    const end = bytes.indexOf(START_OF_DATA);
    if (end >= 0) return bytes.toString("latin1", 0, end);
    if (length >= size) throw new BuildError("unsquashfs stopped early");
  }
}

function unescape(name: string): string {
  return name.replace(/\\(.)/gs, "$1");
}

/** unsquashfs takes all but the lowest byte for the major number, though the minor's top is there. */
function deviceOf(high: number, low: number): string {
  return `${high & 0xfff}:${((high >>> 12) << 8) | low}`;
}
