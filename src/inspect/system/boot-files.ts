import type { Image } from "../open.js";
import { decode, find, type Node } from "../../storage/read/tree.js";
import type { KnownLoader } from "../../loaders/loader.js";

const DEFAULT_LOADER = /\/(efi\/boot\/boot\w+\.efi)$/i;
const BOOT_DIRECTORIES = ["/boot", "/boot/efi", "/boot/firmware", "/efi"];

/** The versions of a system's kernels. */
export function kernelsOf(root: Node): string[] {
  const names = (path: string): [string, Node][] => [...(find(root, path)?.children ?? [])];
  const versions = [
    ...names("/boot").flatMap(([name]) => /^vmlinu[xz]-(.+)$/s.exec(name)?.[1] ?? []),
    ...["/usr/lib/modules", "/lib/modules"]
      .flatMap(names)
      .filter(([, { children }]) => children?.has("kernel") || children?.has("vmlinuz"))
      .map(([name]) => name),
  ];
  return [...new Set(versions)].sort().map(decode);
}

/** The boot loaders that an image shows signs of. */
export function loadersOf({ disk, trees }: Image, loaders: readonly KnownLoader[]): string[] {
  const tops = trees.flatMap(({ root, isSystem }) =>
    isSystem ? BOOT_DIRECTORIES.flatMap((path) => find(root, path) ?? []) : root,
  );
  const paths = tops.flatMap((top) => pathsBelow(top, "", 3));
  const code = disk.table ? disk.content.read(0, 440) : Buffer.alloc(0);
  // parted writes a stub of under 100 bytes into every new table; a real loader is longer.
  const hasCode = code.subarray(100).some((byte) => byte !== 0);
  const found = loaders
    .flatMap(({ signs }) => Object.entries(signs))
    .filter(([, sign]) => paths.some((path) => sign.test(path)));
  const inMbr = loaders.find(({ bootCode }) => bootCode && code.includes(bootCode))?.bootCode;
  const fallbacks = paths.flatMap((path) => DEFAULT_LOADER.exec(path)?.[1] ?? []);
  return [
    ...(hasCode ? [inMbr ? `${inMbr} (BIOS)` : "boot code in the MBR"] : []),
    ...found.map(([name]) => name),
    ...new Set(fallbacks),
  ];
}

function pathsBelow(node: Node, path: string, depth: number): string[] {
  if (!node.children || depth === 0) return [path];
  return [...node.children].flatMap(([name, child]) =>
    pathsBelow(child, `${path}/${name}`, depth - 1),
  );
}
