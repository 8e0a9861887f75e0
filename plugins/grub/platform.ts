import { BuildError } from "vmdb2-ts";

export type Firmware = "bios" | "uefi" | "ieee1275";

export interface Platform {
  readonly firmware: Firmware;
  readonly package: string;
  /** GRUB's own name for it. */
  readonly target: string;
  readonly architecture: string;
}

type Row = Omit<Platform, "firmware" | "architecture">;

const PC: Row = { package: "grub-pc", target: "i386-pc" };
const POWER: Row = { package: "grub-ieee1275", target: "powerpc-ieee1275" };

const PLATFORMS: Readonly<Record<Firmware, Readonly<Record<string, Row>>>> = {
  bios: { amd64: PC, i386: PC },
  uefi: {
    amd64: { package: "grub-efi-amd64", target: "x86_64-efi" },
    i386: { package: "grub-efi-ia32", target: "i386-efi" },
    arm64: { package: "grub-efi-arm64", target: "arm64-efi" },
    armhf: { package: "grub-efi-arm", target: "arm-efi" },
    riscv64: { package: "grub-efi-riscv64", target: "riscv64-efi" },
  },
  ieee1275: { ppc64el: POWER, ppc64: POWER, powerpc: POWER },
};

/** The package that a grub step installs. Undefined if it has none for the architecture. */
export function packageFor(firmware: Firmware, architecture = ""): string | undefined {
  return PLATFORMS[firmware][architecture]?.package;
}

export function platformFor(firmware: Firmware, architecture: string): Platform {
  const row = PLATFORMS[firmware][architecture];
  if (row) return { firmware, architecture, ...row };
  throw new BuildError(`"grub: ${firmware}" does not work on ${architecture}`, {
    hint: `it works on ${Object.keys(PLATFORMS[firmware]).join(", ")}`,
  });
}
