/** qemu's name for each Debian architecture. */
const QEMU_NAMES: Readonly<Record<string, string>> = {
  amd64: "x86_64",
  i386: "i386",
  arm64: "aarch64",
  armhf: "arm",
  armel: "arm",
  ppc64el: "ppc64le",
  ppc64: "ppc64",
  powerpc: "ppc",
  riscv64: "riscv64",
  s390x: "s390x",
  mips64el: "mips64el",
  mipsel: "mipsel",
  mips: "mips",
  loong64: "loongarch64",
};

const NODE_NAMES: Readonly<Record<string, string>> = {
  x64: "amd64",
  ia32: "i386",
  arm: "armhf",
  ppc64: "ppc64el",
};

/** The host's architecture, as Debian names it. */
export function hostArchitecture(): string {
  return NODE_NAMES[process.arch] ?? process.arch;
}

/**
 * Whether the host's processor is sure to run this architecture's code. The kernel may still refuse
 * it.
 */
export function runsNatively(architecture: string): boolean {
  const host = hostArchitecture();
  return architecture === host || (host === "amd64" && architecture === "i386");
}

export function qemuName(architecture: string): string {
  return QEMU_NAMES[architecture] ?? architecture;
}
