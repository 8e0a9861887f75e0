import { hostArchitecture } from "../host/architecture.js";
import { Runner } from "../host/runner.js";
import type { Tool } from "../host/tools.js";
import { formatOf, inspect, inspectionTools, type Firmware } from "./inspect.js";
import { machineTools, type MachineOptions } from "./machine.js";

/** Returns once the host has these tools, or throws. */
export type Provision = (tools: readonly Tool[]) => Promise<void>;

export interface MachineChoices {
  readonly firmware?: Firmware;
  readonly arch?: string;
  readonly memory?: number;
}

/** Chooses the machine for an image, and sees to it that the host can run that. */
export async function prepareMachine(
  image: string,
  { firmware, arch, memory = 2048 }: MachineChoices,
  provide: Provision,
): Promise<MachineOptions> {
  const format = await formatOf(image);
  await provide(inspectionTools(format));
  const found = await inspect(new Runner(), image, format).catch((error: unknown) => {
    if (!firmware) throw error;
    return { firmware, architecture: hostArchitecture() };
  });
  const target = { firmware: firmware ?? found.firmware, architecture: arch ?? found.architecture };
  await provide(machineTools(target));
  return { ...target, image, format, memoryMiB: memory };
}
