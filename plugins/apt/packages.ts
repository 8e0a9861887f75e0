import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import type { PlannedStep } from "vmdb2-ts";
import { isPredictable, plannedArchitecture, scriptsOf, writesFiles } from "../_shared/earlier.js";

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
  earlier: readonly PlannedStep[],
): PackageProblem | undefined {
  if (/^\.{0,2}\//.test(item)) return pathProblem(item, earlier);
  // A name with a dot is a pattern to apt, and so may yet match a package.
  if (item.endsWith(".deb"))
    return { level: "warn", message: `apt takes "${item}" for a package's name`, hint: USE_DEBS };
  return kernelProblem(item, tag, earlier);
}

function pathProblem(item: string, earlier: readonly PlannedStep[]): PackageProblem | undefined {
  const path = resolve("/", item);
  if (!existsSync(item) && !earlier.every(isPredictable)) return undefined;
  if (earlier.some((step) => mayCopy(step, path))) return undefined;
  const scripts = scriptsOf(earlier);
  const directory = dirname(path);
  if (scripts.includes(basename(path)) || /\*\.deb\b/.test(scripts)) return undefined;
  if (directory !== "/" && scripts.includes(directory)) return undefined;

  // An image that exists may hold anything, and links may lead to a file that a step wrote elsewhere.
  const isNew = earlier.some(({ name }) => name === "mkimg");
  const mayHoldMore = earlier.some((step) => writesFiles(step) || step.name === "kpartx");
  const isSystemPath = /^\/(usr|lib|opt|var\/(lib|cache)|proc|dev|run)\//.test(path);
  const certain = isNew && !mayHoldMore && !isSystemPath && earlier.every(isPredictable);
  return {
    level: certain ? "error" : "warn",
    message: `apt looks for ${item} in the image, not on the host, and no earlier step ${certain ? "puts" : "is seen to put"} it there`,
    hint: USE_DEBS,
  };
}

/** Whether a step writes the file, or a directory that leads to it. */
function mayCopy(step: PlannedStep, path: string): boolean {
  if (!writesFiles(step)) return false;
  const destination = resolve("/", String(step.values[step.name]));
  return destination === "/" || `${path}/`.startsWith(`${destination}/`);
}

function kernelProblem(
  item: string,
  tag: string,
  earlier: readonly PlannedStep[],
): PackageProblem | undefined {
  const flavour = /^linux-(?:image|headers)-(?:cloud-|rt-)?([\w-]+)$/.exec(item)?.[1];
  const home = KERNELS.get(flavour ?? "");
  const architecture = plannedArchitecture(earlier, tag)?.name;
  if (!home || !architecture || home === architecture) return undefined;
  if (scriptsOf(earlier).includes("add-architecture")) return undefined;
  return {
    level: "warn",
    message: `${item} is for ${home}, and the image is ${architecture}`,
    hint: 'choose another kernel, or set "arch" in the debootstrap step',
  };
}
