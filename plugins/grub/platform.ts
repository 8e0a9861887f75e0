import { BuildError } from "vmdb2-ts";

export type Firmware = "bios" | "uefi" | "ieee1275";

export interface Platform {
  readonly firmware: Firmware;
  readonly package: string;
  /** GRUB's own name for it. */
  readonly target: string;
  /** The kernel's name for the serial port. */
  readonly serialPort: string;
}

type Row = Omit<Platform, "firmware">;

const PC: Row = { package: "grub-pc", target: "i386-pc", serialPort: "ttyS0" };
const POWER: Row = { package: "grub-ieee1275", target: "powerpc-ieee1275", serialPort: "hvc0" };

const PLATFORMS: Readonly<Record<Firmware, Readonly<Record<string, Row>>>> = {
  bios: { amd64: PC, i386: PC },
  uefi: {
    amd64: { package: "grub-efi-amd64", target: "x86_64-efi", serialPort: "ttyS0" },
    i386: { package: "grub-efi-ia32", target: "i386-efi", serialPort: "ttyS0" },
    arm64: { package: "grub-efi-arm64", target: "arm64-efi", serialPort: "ttyAMA0" },
    armhf: { package: "grub-efi-arm", target: "arm-efi", serialPort: "ttyAMA0" },
    riscv64: { package: "grub-efi-riscv64", target: "riscv64-efi", serialPort: "ttyS0" },
  },
  ieee1275: { ppc64el: POWER, ppc64: POWER, powerpc: POWER },
};

/** The package that a grub step installs. Undefined if it has none for the architecture. */
export function packageFor(firmware: unknown, architecture: string): string | undefined {
  const [, rows] = Object.entries(PLATFORMS).find(([name]) => name === firmware) ?? [];
  return rows?.[architecture]?.package;
}

export function platformFor(firmware: Firmware, architecture: string): Platform {
  const row = PLATFORMS[firmware][architecture];
  if (row) return { firmware, ...row };
  throw new BuildError(`"grub: ${firmware}" does not work on ${architecture}`, {
    hint: `it works on ${Object.keys(PLATFORMS[firmware]).join(", ")}`,
  });
}
