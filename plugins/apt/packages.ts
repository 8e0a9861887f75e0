import { existsSync } from "node:fs";
import { basename, dirname, resolve, join } from "node:path";
import type { PlanModel } from "vmdb2-ts";

export interface PackageProblem {
  readonly level: "error" | "warn";
  readonly message: string;
  readonly hint: string;
}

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

/** Why the image's apt will not, or may not, find an item of `packages`. */
export function packageProblem(
  item: string,
  tag: string,
  before: PlanModel,
): PackageProblem | undefined {
  if (/^\.{0,2}\//.test(item)) return pathProblem(item, before);
  // A name with a dot is a pattern to apt, and so may yet match a package.
  if (item.endsWith(".deb"))
    return { level: "warn", message: `apt takes "${item}" for a package's name`, hint: USE_DEBS };
  return kernelProblem(item, tag, before);
}

function pathProblem(item: string, before: PlanModel): PackageProblem | undefined {
  const path = resolve("/", item);
  const [name, directory] = [basename(path), dirname(path)];
  const mayBringAny = [
    ...before.all("packages"),
    ...before.all("tarball").filter(({ action }) => action === "unpack"),
  ];
  const knowsFiles = before.isExact && mayBringAny.length === 0;
  if (!existsSync(item) && !knowsFiles) return undefined;
  const files = before.all("file");
  if (files.some((file) => `${path}/`.startsWith(join("/", file.path, "/")))) return undefined;
  const clues = [name, "*.deb", ...(directory === "/" ? [] : [directory])];
  if (clues.some((clue) => before.mentions(clue))) return undefined;

  // An image that exists may hold anything, and links may lead to a file that a step wrote elsewhere.
  const isNew =
    before.all("image").length > 0 &&
    before.all("existing").every(({ disk }) => disk && before.disk(disk).size);
  const mayBeLinked = files.some((file) => file.isTree || basename(file.path) === name);
  const isSystemPath = /^\/(usr|lib|opt|var\/(lib|cache)|proc|dev|run)\//.test(path);
  const certain = isNew && !mayBeLinked && !isSystemPath && knowsFiles;
  return {
    level: certain ? "error" : "warn",
    message: `apt looks for ${item} in the image, not on the host, and no earlier step ${certain ? "puts" : "is seen to put"} it there`,
    hint: USE_DEBS,
  };
}

function kernelProblem(item: string, tag: string, before: PlanModel): PackageProblem | undefined {
  const flavour = /^linux-(?:image|headers)-(?:cloud-|rt-)?([\w-]+)$/.exec(item)?.[1];
  const home = KERNELS.get(flavour ?? "");
  const architecture = before.system(tag).architecture?.name;
  if (!home || !architecture || home === architecture) return undefined;
  if (before.may("add an architecture")) return undefined;
  return {
    level: "warn",
    message: `${item} is for ${home}, and the image is ${architecture}`,
    hint: 'choose another kernel, or set "arch" in the debootstrap step',
  };
}
