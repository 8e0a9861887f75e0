import type { Runner } from "../host/process/runner.js";
import { BuildError } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import { virtualSize } from "./inspect.js";
import { readStart } from "../host/files/read-at.js";
import { virtualDisk } from "./disks.js";

/** qemu's machines that are no boards. They have PCI, and start from firmware or a kernel. */
const GENERIC = /^(virt|q35|pc|pseries)(-|$)/;
/** The boards with Allwinner's boot ROM, which looks for a loader at 8 KiB. */
const ALLWINNER = ["orangepi-pc", "cubieboard", "bpim2u"];
const LOADER = { at: 8192 + 4, magic: "eGON.BT0" };

export function isBoard(machine: string): boolean {
  return !GENERIC.test(machine);
}

/** Throws unless this qemu has a machine of that name. */
export async function requireMachine(runner: Runner, qemu: string, name: string): Promise<void> {
  const listing = await runner.read([qemu, "-machine", "help"]);
  const names = listing
    .split("\n")
    .flatMap((line, index) => (index > 0 && /^\S+/.exec(line)?.[0]) || []);
  if (names.includes(name)) return;
  throw new BuildError(`${qemu} has no machine "${name}"`, {
    hint: didYouMean(name, names, "pass --arch for another architecture; the machines are"),
  });
}

/**
 * Makes an SD card that holds the image, as a qcow2 file on top of it. qemu takes only a card whose
 * size is a power of two, and the image must stay as it is.
 */
export async function makeCard(
  runner: Runner,
  machine: string,
  image: string,
  format: string,
): Promise<string> {
  if (format === "raw" && ALLWINNER.includes(machine)) await requireLoader(machine, image);
  const size = 2 ** Math.ceil(Math.log2(await virtualSize(runner, image, format)));
  return (await virtualDisk(runner, size, { path: image, format })).path;
}

/** Without a loader, the board would only stay silent until the timeout. */
async function requireLoader(machine: string, image: string): Promise<void> {
  const start = await readStart(image, LOADER.at + LOADER.magic.length);
  if (start.toString("latin1", LOADER.at) === LOADER.magic) return;
  throw new BuildError(`${machine} starts from a loader at 8 KiB, and the image has none there`, {
    hint: 'write u-boot-sunxi-with-spl.bin there, with a write-raw step and "offset: 8KiB"',
  });
}
