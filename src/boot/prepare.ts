import { hostArchitecture } from "../host/machine/architecture.js";
import { Runner } from "../host/process/runner.js";
import type { Tool } from "../host/machine/tools.js";
import { usageError } from "../report/errors.js";
import { chooseAccelerator, type AcceleratorChoice } from "./accelerator.js";
import { isBoard, makeCard, requireMachine } from "./board.js";
import {
  DIRECT_TOOLS,
  prepareDirectBoot,
  UnbootableError,
  type DirectBoot,
} from "./direct/direct.js";
import { inspect, inspectionTools, type Firmware, type Target } from "./inspect.js";
import { firmwareVariables, machineTools, type MachineOptions } from "./machine.js";
import { readCertificate, trustOnly } from "./secure-boot.js";
import { formatOf } from "../inspect/image/formats.js";
import { makeSeed, SEED_TOOLS } from "./user-data.js";
import { copyToKeep, enlarged, furtherDisk, QEMU_IMG } from "./disks.js";

/** Returns once the host has these tools, or throws. */
export type Provision = (tools: readonly Tool[]) => Promise<void>;

/** Boards have no firmware of qemu's, and most of those that it emulates are 32-bit ARM. */
const BOARD = { firmware: "none", architecture: "armhf", direct: undefined } as const;

export interface MachineChoices extends Pick<MachineOptions, "network" | "ports"> {
  readonly firmware?: Firmware;
  readonly arch?: string;
  readonly memory?: number;
  /** One of qemu's machines, such as `orangepi-pc`. */
  readonly machine?: string;
  /** Turn Secure Boot on, with Microsoft's keys. */
  readonly secureBoot?: boolean;
  /** Turn Secure Boot on, and trust only the certificate in this file. */
  readonly certificate?: string;
  /** A file of user-data for cloud-init. */
  readonly userData?: string;
  readonly accel?: AcceleratorChoice;
  /** The size of the guest's disk, which starts with the image. */
  readonly diskSize?: number;
  /** More disks: image files, or the sizes of empty ones. */
  readonly disk?: readonly (string | number)[];
  /** More parameters for the kernel, which is then started without its loader. */
  readonly append?: string;
  /** A new file, which gets the disk with all that the guest writes to it. */
  readonly keep?: string;
}

export interface PreparedMachine extends MachineOptions {
  /** What the user should know about how the guest is started. */
  readonly notes: readonly string[];
}

/**
 * Chooses the virtual machine for an image, and makes sure that the host has the tools to run it.
 */
export async function prepareMachine(
  image: string,
  choices: MachineChoices,
  provide: Provision,
): Promise<PreparedMachine> {
  const {
    arch,
    machine,
    memory = 2048,
    accel,
    userData,
    diskSize,
    append,
    keep,
    ...rest
  } = choices;
  if (append !== undefined && (choices.firmware ?? "none") !== "none")
    throw usageError(
      "more kernel parameters cannot pass through a boot loader",
      "leave out --firmware",
    );
  const firmware = append === undefined ? choices.firmware : "none";
  const format = await formatOf(image);
  const certificate =
    rest.certificate === undefined ? undefined : await readCertificate(rest.certificate);
  const secureBoot = certificate !== undefined || rest.secureBoot;
  const runner = new Runner();
  const board = machine !== undefined && isBoard(machine) ? machine : undefined;
  if (board && firmware)
    throw usageError(`${board} starts from the image's own loader`, "leave out --firmware");
  if (board && (userData ?? rest.disk?.[0]) !== undefined)
    throw usageError(
      `${board} has no place for a second disk, which --user-data and --disk need`,
      "leave out --machine",
    );
  if (board && keep !== undefined)
    throw usageError(`--keep does not work on ${board}`, "leave out --machine");
  if ((diskSize ?? keep ?? rest.disk?.[0]) !== undefined) await provide([QEMU_IMG]);
  if (userData !== undefined) await provide(SEED_TOOLS);
  const seed = userData === undefined ? undefined : await makeSeed(runner, userData);
  await provide(board ? [QEMU_IMG] : inspectionTools(format));
  const { direct, ...found } = board ? BOARD : await findTarget(image, format, firmware, provide);
  const target = { firmware: found.firmware, architecture: arch ?? found.architecture, secureBoot };
  const tools = machineTools(target);
  await provide(tools);
  if (machine !== undefined) await requireMachine(runner, tools[0].name, machine);
  const disks = await Promise.all((rest.disk ?? []).map((disk) => furtherDisk(runner, disk)));
  const whole = diskSize
    ? await enlarged(runner, { path: image, format }, diskSize)
    : { path: image, format };
  const card = board && (await makeCard(runner, board, whole.path, whole.format));
  const own = keep === undefined ? whole : await copyToKeep(runner, whole, keep);
  const variables = certificate && (await trustOnly(certificate, firmwareVariables(target)));
  const options = {
    ...target,
    direct: direct && {
      ...direct,
      commandLine: direct.commandLine.replace(
        / -- |$/,
        (end) => (append ? ` ${append}` : "") + end,
      ),
    },
    machine,
    card,
    variables,
    seed,
    disks,
    network: rest.network,
    ports: rest.ports,
    isKept: keep !== undefined,
    image: own.path,
    format: own.format,
    memoryMiB: memory,
  };
  const { kvm, note } = await chooseAccelerator(runner, options, accel);
  return { ...options, kvm, notes: [...(direct ? [direct.note] : []), note] };
}

/** The image's boot loader decides. An image without one, as for a board, has its kernel started directly. */
async function findTarget(
  image: string,
  format: string,
  firmware: Firmware | undefined,
  provide: Provision,
): Promise<Target & { direct?: DirectBoot }> {
  const runner = new Runner();
  if (firmware === "u-boot") {
    await provide(DIRECT_TOOLS);
    return { firmware, architecture: (await prepareDirectBoot(image, format)).architecture };
  }
  if (firmware && firmware !== "none") {
    const loader = await inspect(runner, image, format).catch(() => undefined);
    return { firmware, architecture: loader?.architecture ?? hostArchitecture() };
  }
  const loader = firmware ? undefined : await inspect(runner, image, format);
  if (loader && !loader.isGuess) return loader;

  const direct = await provide(DIRECT_TOOLS)
    .then(() => prepareDirectBoot(image, format))
    .catch((error: unknown) => {
      // A flagged partition with no Linux in sight may still hold a loader for the BIOS.
      if (!loader || error instanceof UnbootableError) throw error;
    });
  if (direct && !(loader && direct.architecture === "amd64"))
    return { firmware: "none", architecture: direct.architecture, direct };
  return { firmware: "bios", architecture: "amd64" };
}
