import {
  BuildError,
  key,
  type Checker,
  type Claim,
  type Keys,
  type Mount,
  type State,
  type Volume,
} from "vmdb2-ts";

/** The kernel's name for the first serial port, where that is not ttyS0. */
const SERIAL_PORTS: Readonly<Record<string, string>> = {
  arm64: "ttyAMA0",
  armhf: "ttyAMA0",
  ppc64el: "hvc0",
  ppc64: "hvc0",
  powerpc: "hvc0",
};

export const kernelParams = key
  .list(key.name())
  .default(["biosdevname=0", "net.ifnames=0", "consoleblank=0", "rw"])
  .about("The kernel's command line.");

/** The kernel parameters for `console: serial`. */
export function serialParameters(architecture: string): string[] {
  return [
    "loglevel=3",
    "console=tty0",
    `console=${SERIAL_PORTS[architecture] ?? "ttyS0"},115200n8`,
  ];
}

/** Claims that a loader starts the kernel with these parameters. */
export function loaderClaim(
  name: string,
  parameters: readonly string[],
  changedBy: readonly string[],
): Claim {
  const words = parameters.flatMap((item) =>
    /["'$\\]/.test(item) ? [] : (item.match(/\S+/g) ?? []),
  );
  return {
    title: `${name} starts the kernel with its parameters`,
    probe: ["started_with", ...words],
    functions: new URL("loader-claims.sh", import.meta.url),
    sets: ["the kernel's parameters"],
    changedBy: ["the kernel's parameters", ...changedBy],
    blamedFor:
      /grub( rescue)?> |load the kernel first|No bootable|UEFI Interactive Shell|Secure Boot refused/,
  };
}

/** Reports what `probe` throws for the architecture that the earlier steps install. */
export function checkArchitecture(
  checker: Checker<Keys>,
  root: string,
  probe: (architecture: string) => unknown,
): void {
  const { architecture } = checker.before.system(root);
  try {
    if (architecture) probe(architecture.name);
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    checker[architecture?.certain ? "error" : "warn"](checker.step.name, error.message, error.hint);
  }
}

/** Gives a partition the flag by which the firmware finds it. */
export async function flagForFirmware(state: State, tag: string, flag: string): Promise<Volume> {
  const partition = state.volume(tag);
  if (!partition.disk)
    throw new BuildError(`"${tag}" must be a partition, for the firmware to find it`);
  await partition.disk.setFlag(partition, flag, true);
  return partition;
}

/** Flags the EFI system partition, and mounts it in the system `root` if no step has. */
export async function mountEsp(state: State, tag: string, root: string): Promise<Mount> {
  const { type } = await (await flagForFirmware(state, tag, "esp")).filesystem();
  if (type !== "vfat") throw new BuildError(notFat(tag, type), { key: "efi" });
  return (
    state.mountOf(tag) ?? state.mount(tag, { at: { on: root, path: "/boot/efi" }, implicit: true })
  );
}

export function notFat(tag: string, type: string): string {
  return `the EFI system partition "${tag}" is ${type}, but firmware reads only vfat`;
}
