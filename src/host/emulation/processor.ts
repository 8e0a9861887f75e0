import { hostArchitecture } from "../machine/architecture.js";
import type { Environment } from "../process/environment.js";
import { runsInChroot } from "./probe.js";

/**
 * Most of the time of qemu's default arm64 processor goes on pointer authentication. The first of
 * these lacks only that; the second serves a qemu before 6.0, which knows no such setting.
 */
const ARM64_MODELS = ["max,pauth=off", "cortex-a72"];

/** Chooses the processor that qemu emulates, through the variable QEMU_CPU. */
export class Processor {
  private choice?: { readonly model?: string; readonly breaksArm32: boolean };

  /**
   * Call this once programs of the architecture can run. The variable reaches every qemu, and the
   * one for 32-bit ARM refuses a 64-bit model. So it is left out if `mayRunArm32` and they can run.
   */
  environment(architecture: string, { mayRunArm32 }: { mayRunArm32: boolean }): Environment {
    if (architecture !== "arm64" || hostArchitecture() === "arm64") return {};
    if (process.env.QEMU_CPU !== undefined) return {};
    this.choice ??= {
      model: ARM64_MODELS.find((model) => runsInChroot("arm64", { QEMU_CPU: model })),
      breaksArm32: runsInChroot("armhf") !== false,
    };
    const { model, breaksArm32 } = this.choice;
    return model && !(mayRunArm32 && breaksArm32) ? { QEMU_CPU: model } : {};
  }
}
