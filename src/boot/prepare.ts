import { hostArchitecture } from "../host/machine/architecture.js";
import { Runner } from "../host/process/runner.js";
import type { Tool } from "../host/machine/tools.js";
import { usageError } from "../report/errors.js";
import { chooseAccelerator, type AcceleratorChoice } from "./accelerator.js";
import { BOARD_TOOLS, isBoard, makeCard, requireMachine } from "./board.js";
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

/** Returns once the host has these tools, or throws. */
export type Provision = (tools: readonly Tool[]) => Promise<void>;

/** Boards have no firmware of qemu's, and most of those that it emulates are 32-bit ARM. */
const BOARD = { firmware: "none", architecture: "armhf", direct: undefined } as const;

export interface MachineChoices {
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
  { firmware, arch, machine, memory = 2048, accel, userData, ...security }: MachineChoices,
  provide: Provision,
): Promise<PreparedMachine> {
  const format = await formatOf(image);
  const certificate =
    security.certificate === undefined ? undefined : await readCertificate(security.certificate);
  const secureBoot = certificate !== undefined || security.secureBoot;
  const runner = new Runner();
  const board = machine !== undefined && isBoard(machine) ? machine : undefined;
  if (board && firmware)
    throw usageError(`${board} starts from the image's own loader`, "leave out --firmware");
  if (board && userData !== undefined)
    throw usageError(
      `${board} has no place for a second disk, which --user-data needs`,
      "leave out --machine",
    );
  if (userData !== undefined) await provide(SEED_TOOLS);
  const seed = userData === undefined ? undefined : await makeSeed(runner, userData);
  await provide(board ? BOARD_TOOLS : inspectionTools(format));
  const { direct, ...found } = board ? BOARD : await findTarget(image, format, firmware, provide);
  const target = { firmware: found.firmware, architecture: arch ?? found.architecture, secureBoot };
  const tools = machineTools(target);
  await provide(tools);
  if (machine !== undefined) await requireMachine(runner, tools[0].name, machine);
  const card = board && (await makeCard(runner, board, image, format));
  const variables = certificate && (await trustOnly(certificate, firmwareVariables(target)));
  const options = {
    ...target,
    direct,
    machine,
    card,
    variables,
    seed,
    image,
    format,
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
