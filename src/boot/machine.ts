import { accessSync, constants, existsSync } from "node:fs";
import { resolve } from "node:path";
import { runsNatively } from "../host/architecture.js";
import { which } from "../host/environment.js";
import { tool, type Tool } from "../host/tools.js";
import { BuildError } from "../report/errors.js";
import type { Target } from "./inspect.js";

interface Model {
  readonly qemu: Tool;
  readonly machine: string;
  /** The processor to emulate when there is no KVM. */
  readonly cpu: string;
  /** UEFI firmware: its package, and where distributions put its code. The variables lie beside it. */
  readonly flash?: { readonly package: string; readonly files: readonly string[] };
}

const X86 = { qemu: tool("qemu-system-x86_64", "qemu-system-x86"), machine: "q35", cpu: "Nehalem" };
const flash = (name: string, ...files: string[]): Model["flash"] => ({
  package: name,
  files: files.map((file) => `/usr/share/${file}`),
});

const MODELS: Readonly<Record<string, Model>> = {
  "bios amd64": X86,
  "bios i386": X86,
  "uefi amd64": {
    ...X86,
    flash: flash("ovmf", "OVMF/OVMF_CODE_4M.fd", "OVMF/OVMF_CODE.fd", "edk2/x64/OVMF_CODE.4m.fd"),
  },
  "uefi i386": {
    ...X86,
    machine: "q35,smm=on",
    flash: flash("ovmf-ia32", "OVMF/OVMF32_CODE_4M.fd", "OVMF/OVMF32_CODE_4M.secboot.fd"),
  },
  "uefi arm64": {
    qemu: tool("qemu-system-aarch64", "qemu-system-arm"),
    machine: "virt",
    cpu: "cortex-a72",
    flash: flash("qemu-efi-aarch64", "AAVMF/AAVMF_CODE.fd"),
  },
  "uefi armhf": {
    qemu: tool("qemu-system-arm"),
    machine: "virt,highmem=off",
    cpu: "cortex-a15",
    flash: flash("qemu-efi-arm", "AAVMF/AAVMF32_CODE.fd"),
  },
  "ieee1275 ppc64el": {
    qemu: tool("qemu-system-ppc64", "qemu-system-ppc"),
    machine: "pseries",
    cpu: "power9",
  },
};

export interface MachineOptions extends Target {
  readonly image: string;
  readonly format: string;
  readonly memoryMiB: number;
}

function modelOf({ firmware, architecture }: Target): Model {
  const model = MODELS[`${firmware} ${architecture}`];
  if (model) return model;
  throw new BuildError(`cannot boot ${architecture} with ${firmware}`, {
    hint: `the machines are: ${Object.keys(MODELS).join(", ")}`,
  });
}

export function machineTools(target: Target): Tool[] {
  const { qemu, flash: firmware } = modelOf(target);
  return firmware ? [qemu, { name: "UEFI firmware", ...firmware }] : [qemu];
}

/** The qemu command, less its console. Whatever the guest writes is thrown away. */
export function qemuCommand(options: MachineOptions): string[] {
  const model = modelOf(options);
  const code = model.flash?.files.find((file) => existsSync(file));
  const drive = (settings: string, file: string): string[] => [
    "-drive",
    `${settings},file=${resolve(file).replaceAll(",", ",,")}`,
  ];
  const kvm = runsNatively(options.architecture) && hasKvm();
  return [
    // So that qemu ends with us, even after SIGKILL.
    ...(which("setpriv") ? ["setpriv", "--pdeathsig=KILL"] : []),
    ...[
      model.qemu.name,
      "-nodefaults",
      "-display",
      "none",
      "-machine",
      model.machine,
      "-m",
      String(options.memoryMiB),
    ],
    ...(kvm
      ? ["-accel", "kvm", "-accel", "tcg,thread=single", "-cpu", "max", "-smp", "2"]
      : // One processor: two emulated ones race as Linux patches its own code, and it panics.
        ["-accel", "tcg", "-cpu", model.cpu]),
    ...(code ? drive("if=pflash,format=raw,readonly=on", code) : []),
    ...(code
      ? drive(
          "if=pflash,format=raw,snapshot=on",
          code.replace("_CODE", "_VARS").replace(".secboot", ""),
        )
      : []),
    ...drive(`if=none,id=disk,snapshot=on,format=${options.format}`, options.image),
    ...["-device", "virtio-blk-pci,drive=disk,bootindex=0", "-device", "virtio-rng-pci"],
    ...["-netdev", "user,id=net", "-device", "virtio-net-pci,netdev=net,romfile="],
    // Some GRUBs stop without a display adapter; the BIOS then needs telling to use the serial port.
    ...(options.firmware === "bios" ? ["-vga", "std", "-machine", "graphics=off"] : []),
  ];
}

function hasKvm(): boolean {
  try {
    accessSync("/dev/kvm", constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
