import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { which } from "../host/process/environment.js";
import { tool, type Tool } from "../host/machine/tools.js";
import { BuildError } from "../report/errors.js";
import type { DirectBoot } from "./direct/direct.js";
import type { Target } from "./inspect.js";
import { credentialOptions, PORT } from "./agent/files.js";

interface Model {
  readonly qemu: Tool;
  readonly machine: string;
  /** The processor to emulate when there is no KVM. */
  readonly cpu: string;
  /** UEFI firmware in flash memory: its package, and the paths where distributions put it. */
  readonly flash?: { readonly package: string; readonly files: readonly string[] };
  /** The same with Secure Boot on, and with Microsoft's keys in its variables. */
  readonly secureFlash?: Model["flash"];
  /** Firmware that needs no flash memory. On RISC-V, qemu loads it as it would a kernel. */
  readonly payload?: Model["flash"];
}

const X86 = {
  qemu: tool("qemu-system-x86_64", "qemu-system-x86"),
  machine: "q35",
  // This is x86-64-v2. On an Intel model Linux would isolate its page tables, which is slow to emulate.
  cpu: "qemu64,+ssse3,+sse4.1,+sse4.2,+popcnt,-svm",
};
const flash = (name: string, ...files: string[]): Model["flash"] => ({
  package: name,
  files: files.map((file) => `/usr/share/${file}`),
});

const ARM64 = {
  qemu: tool("qemu-system-aarch64", "qemu-system-arm"),
  machine: "virt",
  cpu: "cortex-a72",
};
const ARMHF = { qemu: tool("qemu-system-arm"), machine: "virt,highmem=off", cpu: "cortex-a15" };
// The package is a virtual one, since the real one's name differs between releases.
const RISCV64 = { qemu: tool("qemu-system-riscv64"), machine: "virt", cpu: "rv64" };

const uBoot = (board: string, file: string): Model["payload"] => ({
  package: "u-boot-qemu",
  files: [`/usr/lib/u-boot/${board}/${file}`],
});
const RISCV64_U_BOOT = { ...RISCV64, payload: uBoot("qemu-riscv64_smode", "uboot.elf") };

const MODELS: Readonly<Record<string, Model>> = {
  "bios amd64": X86,
  "bios i386": X86,
  "uefi amd64": {
    ...X86,
    flash: flash("ovmf", "OVMF/OVMF_CODE_4M.fd", "OVMF/OVMF_CODE.fd", "edk2/x64/OVMF_CODE.4m.fd"),
    secureFlash: flash("ovmf", "OVMF/OVMF_CODE_4M.ms.fd", "OVMF/OVMF_CODE.ms.fd"),
  },
  "uefi i386": {
    ...X86,
    machine: "q35,smm=on",
    flash: flash("ovmf-ia32", "OVMF/OVMF32_CODE_4M.fd", "OVMF/OVMF32_CODE_4M.secboot.fd"),
  },
  "uefi arm64": {
    ...ARM64,
    flash: flash("qemu-efi-aarch64", "AAVMF/AAVMF_CODE.fd"),
    secureFlash: flash("qemu-efi-aarch64", "AAVMF/AAVMF_CODE.ms.fd"),
  },
  "uefi armhf": {
    ...ARMHF,
    flash: flash("qemu-efi-arm", "AAVMF/AAVMF32_CODE.fd"),
  },
  // Debian 12 has no EDK II for RISC-V, but every release has U-Boot, as real boards do.
  "uefi riscv64": RISCV64_U_BOOT,
  "u-boot riscv64": RISCV64_U_BOOT,
  "u-boot arm64": { ...ARM64, payload: uBoot("qemu_arm64", "u-boot.bin") },
  "u-boot armhf": { ...ARMHF, payload: uBoot("qemu_arm", "u-boot.bin") },
  "none amd64": X86,
  "none i386": X86,
  "none arm64": ARM64,
  "none armhf": ARMHF,
  "none riscv64": RISCV64,
  "ieee1275 ppc64el": {
    qemu: tool("qemu-system-ppc64", "qemu-system-ppc"),
    machine: "pseries",
    cpu: "power9",
  },
};

/**
 * qemu keeps up to 1 GiB of translated code by default. After a reboot it discards that piece by
 * piece as memory is reused, which can take more than ten minutes.
 */
const EMULATION = ["-accel", "tcg,tb-size=128"];

/**
 * While the guest works, its clock advances by 4 ns for each instruction and not with the host's.
 * So systemd's timeouts, such as 90 s for a disk, do not run out sooner on a slow or busy host.
 * Boards do without: U-Boot polls a timer through its many delays, which would then take minutes.
 */
const OWN_CLOCK = ["-icount", "shift=2"];

const TIMER_AT_24_MHZ = ["orangepi-pc", "bpim2u"];

export interface MachineKind extends Target {
  readonly secureBoot?: boolean;
}

export interface MachineOptions extends MachineKind {
  readonly image: string;
  readonly format: string;
  readonly memoryMiB: number;
  /** Set if the firmware is `none`. */
  readonly direct?: DirectBoot;
  /** qemu's name for the machine, in place of the usual one. */
  readonly machine?: string;
  /** If the machine is a board, the qcow2 file of its SD card. */
  readonly card?: string;
  /** A file of UEFI variables, in place of the firmware's own. */
  readonly variables?: string;
  /** A second disk, which holds user-data for cloud-init. */
  readonly seed?: string;
  /** `false` leaves out the network card. With `isolated`, the guest gets an address, and reaches nothing. */
  readonly network?: boolean | "isolated";
  /** How many network cards there are. By default, one. */
  readonly ports?: number;
  /** More disks. What the guest writes to them is thrown away. */
  readonly disks?: readonly { readonly path: string; readonly format: string }[];
  /** The guest's writes go into `image` itself. */
  readonly isKept?: boolean;
  /** Run the guest with KVM, and not in qemu's emulator. */
  readonly kvm?: boolean;
}

function modelOf({ firmware, architecture, secureBoot }: MachineKind): Model {
  const model = MODELS[`${firmware} ${architecture}`];
  if (model && !secureBoot) return model;
  if (model?.secureFlash) return { ...model, flash: model.secureFlash };
  if (secureBoot)
    throw new BuildError(
      `Secure Boot needs UEFI on amd64 or arm64, and the image is for ${architecture} with ${firmware === "none" ? "no firmware" : firmware}`,
    );
  throw new BuildError(`cannot boot ${architecture} with ${firmware}`, {
    hint: `the machines are: ${Object.keys(MODELS).join(", ")}`,
  });
}

/** What the host needs for a machine. The first is qemu. */
export function machineTools(target: MachineKind): [Tool, ...Tool[]] {
  const { qemu, ...model } = modelOf(target);
  const firmware = model.flash ?? model.payload;
  return firmware
    ? [qemu, { name: target.firmware === "uefi" ? "UEFI firmware" : "U-Boot", ...firmware }]
    : [qemu];
}

/** The file of UEFI variables that lies beside a machine's firmware. */
export function firmwareVariables(kind: MachineKind): string {
  const code = modelOf(kind).flash?.files.find((file) => existsSync(file)) ?? "";
  return code.replace("_CODE", "_VARS").replace(".secboot", "");
}

/** The qemu command, without the options for its console. What the guest writes is thrown away. */
export function qemuCommand(options: MachineOptions): string[] {
  const model = modelOf(options);
  const machine = model.machine.replace(/^[^,]+/, (usual) => options.machine ?? usual);
  return [
    // setpriv makes qemu end when this process does, even after SIGKILL.
    ...(which("setpriv") ? ["setpriv", "--pdeathsig=KILL"] : []),
    ...[model.qemu.name, "-nodefaults", "-display", "none"],
    ...(options.card
      ? boardOptions(options, options.card)
      : ["-machine", machine, ...genericOptions(model, options)]),
  ];
}

/** A board has its own processors, memory and devices, and its boot ROM reads the card. */
function boardOptions({ machine = "", network }: MachineOptions, card: string): string[] {
  return [
    ...["-machine", machine, ...EMULATION, "-nic", network === false ? "none" : "user,id=net"],
    // U-Boot tells Linux the real board's rate. At qemu's own, each timeout would end far too soon.
    ...(TIMER_AT_24_MHZ.includes(machine) ? ["-global", "cortex-a7-arm-cpu.cntfrq=24000000"] : []),
    ...drive("if=sd,snapshot=on,format=qcow2", card),
  ];
}

function genericOptions(model: Model, options: MachineOptions): string[] {
  const code = model.flash?.files.find((file) => existsSync(file));
  const payload = model.payload?.files.find((file) => existsSync(file));
  // On a PC, a kernel that qemu loads itself takes the first place in the boot order.
  const bootIndex = options.direct ? "" : ",bootindex=0";
  const accelerated = ["-accel", "kvm", "-cpu", "max", "-smp", "2"];
  // Emulate only one processor. Two would race while Linux patches its own code, and it would panic.
  const emulated = [...EMULATION, ...OWN_CLOCK, "-cpu", model.cpu];
  return [
    ...["-m", String(options.memoryMiB)],
    ...(options.kvm ? accelerated : emulated),
    ...(code ? flashDrives(code, options) : []),
    ...(payload ? [options.architecture === "riscv64" ? "-kernel" : "-bios", payload] : []),
    ...(options.direct ? kernelOptions(options.direct) : []),
    ...drive(
      `if=none,id=disk,snapshot=${options.isKept ? "off" : "on"},format=${options.format}`,
      options.image,
    ),
    ...["-device", `virtio-blk-pci,drive=disk${bootIndex}`, "-device", "virtio-rng-pci"],
    ...networkOptions(options),
    ...(options.disks ?? []).flatMap(({ path, format }, index) => [
      ...drive(`if=none,id=more${index},snapshot=on,format=${format}`, path),
      ...["-device", `virtio-blk-pci,drive=more${index}`],
    ]),
    ...(options.seed
      ? [
          ...drive("if=none,id=seed,format=raw,readonly=on", options.seed),
          "-device",
          "virtio-blk-pci,drive=seed",
        ]
      : []),
    // Some versions of GRUB hang without a display adapter. With one, the BIOS uses the serial port
    // only if graphics are off.
    ...(options.firmware === "bios" ? ["-vga", "std", "-machine", "graphics=off"] : []),
  ];
}

/** Each card is on a network of its own, from 10.0.2.0/24 on. */
function networkOptions({ network = true, ports = 1 }: MachineOptions): string[] {
  const restriction = network === "isolated" ? ",restrict=on" : "";
  return Array.from({ length: network ? ports : 0 }, (_, index) => [
    ...["-netdev", `user,id=net${index || ""},net=10.0.${index + 2}.0/24${restriction}`],
    ...["-device", `virtio-net-pci,netdev=net${index || ""},romfile=`],
  ]).flat();
}

/** The options that give the guest an agent, whose other end is this file descriptor. A board has no place for it. */
export function agentOptions(
  { card, firmware, architecture }: MachineOptions,
  descriptor: number,
): string[] {
  if (card || firmware === "ieee1275") return [];
  const hasSmbios =
    /^(amd64|i386)$/.test(architecture) || (firmware === "uefi" && architecture === "arm64");
  return [
    ...["-chardev", `socket,id=agent,fd=${descriptor}`, "-device", "virtio-serial-pci,max_ports=2"],
    ...["-device", `virtserialport,chardev=agent,name=${PORT}`],
    ...credentialOptions(hasSmbios),
  ];
}

function kernelOptions({ kernel, initramfs, commandLine }: DirectBoot): string[] {
  return ["-kernel", kernel, ...(initramfs ? ["-initrd", initramfs] : []), "-append", commandLine];
}

/** The UEFI firmware's code, and its variables. */
function flashDrives(code: string, options: MachineOptions): string[] {
  const { variables = firmwareVariables(options), secureBoot, architecture } = options;
  // On a PC, this firmware keeps its keys where only System Management Mode can write.
  const protection = [
    "-machine",
    "smm=on",
    "-global",
    "driver=cfi.pflash01,property=secure,value=on",
  ];
  return [
    ...(secureBoot && architecture === "amd64" ? protection : []),
    ...drive("if=pflash,format=raw,readonly=on", code),
    ...drive("if=pflash,format=raw,snapshot=on", variables),
  ];
}

function drive(settings: string, file: string): string[] {
  return ["-drive", `${settings},file=${resolve(file).replaceAll(",", ",,")}`];
}
