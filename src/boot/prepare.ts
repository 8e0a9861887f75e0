import { hostArchitecture } from "../host/machine/architecture.js";
import { Runner } from "../host/process/runner.js";
import type { Tool } from "../host/machine/tools.js";
import {
  DIRECT_TOOLS,
  prepareDirectBoot,
  UnbootableError,
  type DirectBoot,
} from "./direct/direct.js";
import { formatOf, inspect, inspectionTools, type Firmware, type Target } from "./inspect.js";
import { machineTools, type MachineOptions } from "./machine.js";

/** Returns once the host has these tools, or throws. */
export type Provision = (tools: readonly Tool[]) => Promise<void>;

export interface MachineChoices {
  readonly firmware?: Firmware;
  readonly arch?: string;
  readonly memory?: number;
}

/**
 * Chooses the virtual machine for an image, and makes sure that the host has the tools to run it.
 */
export async function prepareMachine(
  image: string,
  { firmware, arch, memory = 2048 }: MachineChoices,
  provide: Provision,
): Promise<MachineOptions> {
  const format = await formatOf(image);
  await provide(inspectionTools(format));
  const { direct, ...found } = await findTarget(image, format, firmware, provide);
  const target = { firmware: found.firmware, architecture: arch ?? found.architecture };
  await provide(machineTools(target));
  return { ...target, direct, image, format, memoryMiB: memory };
}

/** The image's boot loader decides. An image without one, as for a board, has its kernel started directly. */
async function findTarget(
  image: string,
  format: string,
  firmware: Firmware | undefined,
  provide: Provision,
): Promise<Target & { direct?: DirectBoot }> {
  const runner = new Runner();
  if (firmware && firmware !== "none") {
    const loader = await inspect(runner, image, format).catch(() => undefined);
    return { firmware, architecture: loader?.architecture ?? hostArchitecture() };
  }
  const loader = firmware ? undefined : await inspect(runner, image, format);
  if (loader && !loader.isGuess) return loader;

  const direct = await provide(DIRECT_TOOLS)
    .then(() => prepareDirectBoot(runner, image, format))
    .catch((error: unknown) => {
      // A flagged partition with no Linux in sight may still hold a loader for the BIOS.
      if (!loader || error instanceof UnbootableError) throw error;
    });
  if (direct && !(loader && direct.architecture === "amd64"))
    return { firmware: "none", architecture: direct.architecture, direct };
  return { firmware: "bios", architecture: "amd64" };
}
