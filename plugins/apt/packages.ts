import { existsSync } from "node:fs";
import { basename, dirname, resolve, join } from "node:path";
import type { Checker, Keys } from "vmdb2-ts";

/** The architectures that have each of Debian's kernel flavours. */
const KERNELS = new Map([
  ["amd64", "amd64"],
  ["686", "i386"],
  ["686-pae", "i386"],
  ["arm64", "arm64"],
  ["armmp", "armhf"],
  ["armmp-lpae", "armhf"],
  ["powerpc64le", "ppc64el"],
  ["riscv64", "riscv64"],
  ["s390x", "s390x"],
]);

const USE_DEBS = 'list a file of the host under "debs"';

/** Reports an item of `packages` that the image's apt will not, or may not, find. */
export function checkPackage(item: string, tag: string, checker: Checker<Keys>): void {
  if (/^\.{0,2}\//.test(item)) checkPath(item, checker);
  // A name with a dot is a pattern to apt, and so may yet match a package.
  else if (item.endsWith(".deb"))
    checker.warn("packages", `apt takes "${item}" for a package's name`, USE_DEBS);
  else checkKernel(item, tag, checker);
}

function checkPath(item: string, checker: Checker<Keys>): void {
  const { before } = checker;
  const path = resolve("/", item);
  const [name, directory] = [basename(path), dirname(path)];
  const mayBringAny = [
    ...before.all("packages"),
    ...before.all("tarball").filter(({ action }) => action === "unpack"),
  ];
  const knowsFiles = before.isExact && mayBringAny.length === 0;
  if (!existsSync(item) && !knowsFiles) return;
  const files = before.all("file");
  if (files.some((file) => `${path}/`.startsWith(join("/", file.path, "/")))) return;
  const clues = [name, "*.deb", ...(directory === "/" ? [] : [directory])];
  if (clues.some((clue) => before.mentions(clue))) return;

  // An image that exists may hold anything, and links may lead to a file that a step wrote elsewhere.
  const isNew =
    before.all("image").length > 0 &&
    before.all("existing").every(({ disk }) => disk && before.disk(disk).size);
  const mayBeLinked = files.some((file) => file.isTree || basename(file.path) === name);
  const isSystemPath = /^\/(usr|lib|opt|var\/(lib|cache)|proc|dev|run)\//.test(path);
  const certain = isNew && !mayBeLinked && !isSystemPath && knowsFiles;
  const message = `apt looks for ${item} in the image, not on the host, and no earlier step ${certain ? "puts" : "is seen to put"} it there`;
  checker[certain ? "error" : "warn"]("packages", message, USE_DEBS);
}

function checkKernel(item: string, tag: string, checker: Checker<Keys>): void {
  const flavour = /^linux-(?:image|headers)-(?:cloud-|rt-)?([\w-]+)$/.exec(item)?.[1];
  const home = KERNELS.get(flavour ?? "");
  const architecture = home && checker.before.system(tag).architecture?.name;
  if (!architecture || home === architecture || checker.before.may("add an architecture")) return;
  const hint = 'choose another kernel, or set "arch" in the debootstrap step';
  checker.warn("packages", `${item} is for ${home}, and the image is ${architecture}`, hint);
}
