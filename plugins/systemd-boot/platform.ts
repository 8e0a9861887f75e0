import { BuildError } from "vmdb2-ts";

/** UEFI's name for each architecture, as the loader's files have it. */
const EFI_NAMES: Readonly<Record<string, string>> = {
  amd64: "x64",
  i386: "ia32",
  arm64: "aa64",
  armhf: "arm",
  riscv64: "riscv64",
};

export function efiNameOf(architecture: string): string {
  const name = EFI_NAMES[architecture];
  if (name) return name;
  throw new BuildError(`systemd-boot does not work on ${architecture}`, {
    hint: `it works on ${Object.keys(EFI_NAMES).join(", ")}`,
  });
}
