import { accessSync, constants, existsSync, readFileSync } from "node:fs";
import { hostArchitecture, runsNatively } from "../host/machine/architecture.js";
import type { Runner } from "../host/process/runner.js";
import { BuildError, hasCode } from "../report/errors.js";
import { qemuCommand, type MachineOptions } from "./machine.js";

/** What runs the guest's code: KVM, qemu's emulator, or KVM if there is evidence that it works. */
export type AcceleratorChoice = "auto" | "kvm" | "tcg";

export interface Accelerator {
  readonly kvm: boolean;
  /** Tells the user which is used, and why. */
  readonly note: string;
}

/** What a host shows of its KVM. */
export interface KvmSigns {
  readonly architecture: string;
  readonly cpuinfo: string;
  readonly hasModule: (name: string) => boolean;
}

/** Decides between KVM and emulation. qemu is never left to fall back, since the two need other options. */
export async function chooseAccelerator(
  runner: Runner,
  machine: MachineOptions,
  choice: AcceleratorChoice = "auto",
): Promise<Accelerator> {
  if (choice === "tcg") return { kvm: false, note: "emulating the processor, as --accel asks" };
  const obstacle =
    whyNoKvm(machine) ??
    (choice === "auto" ? doubtAboutKvm(hostSigns()) : undefined) ??
    (await qemusRefusal(runner, machine));
  if (obstacle === undefined) return { kvm: true, note: "using KVM" };
  if (choice === "kvm")
    throw new BuildError(`cannot use KVM: ${obstacle}`, { hint: "leave out --accel to emulate" });
  return { kvm: false, note: `emulating the processor, since ${obstacle}` };
}

/**
 * Why a /dev/kvm that opens may still be of no use. On a PC, only Intel's and AMD's hardware runs
 * an ordinary guest at speed. PVM offers the same device, and interprets such a guest's kernel.
 */
export function doubtAboutKvm({ architecture, cpuinfo, hasModule }: KvmSigns): string | undefined {
  if (!["amd64", "i386"].includes(architecture)) return undefined;
  if (hasModule("kvm_pvm")) return "this host's KVM is PVM, which needs a special guest kernel";
  if (/^flags\s*:.* (vmx|svm)( |$)/m.test(cpuinfo)) return undefined;
  return "this host's processor has no hardware virtualisation (vmx or svm)";
}

function hostSigns(): KvmSigns {
  return {
    architecture: hostArchitecture(),
    cpuinfo: readFileSync("/proc/cpuinfo", "utf8"),
    hasModule: (name) => existsSync(`/sys/module/${name}`),
  };
}

function whyNoKvm({ architecture, card }: MachineOptions): string | undefined {
  if (card) return "the machine is a board";
  if (!runsNatively(architecture))
    return `the guest is ${architecture} and the host is ${hostArchitecture()}`;
  try {
    accessSync("/dev/kvm", constants.R_OK | constants.W_OK);
    return undefined;
  } catch (error) {
    return hasCode(error, "ENOENT") ? "there is no /dev/kvm" : "this user may not open /dev/kvm";
  }
}

/** Sets the whole machine up without starting it, since KVM may lack a part, such as Secure Boot's SMM. */
async function qemusRefusal(runner: Runner, machine: MachineOptions): Promise<string | undefined> {
  const command = [...qemuCommand({ ...machine, kvm: true }), "-S", "-monitor", "stdio"];
  const options = { input: "quit\n", capture: true, mayFail: true };
  const { status, output } = await runner.run(command, options);
  return status === 0 ? undefined : `qemu cannot start with KVM (${output.at(-1) ?? "no reason"})`;
}
