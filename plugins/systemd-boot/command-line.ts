import { isReadOnly, rootFlagsOf, type Mount, type Volume } from "vmdb2-ts";

export const COMMAND_LINE = "/etc/kernel/cmdline";

interface Choices {
  readonly parameters: readonly string[];
  /** The parameters that put the console on a serial port, if it is to be on one. */
  readonly serial: readonly string[];
  readonly quiet: boolean;
}

/** The kernel's command line, without the root. */
export function parametersOf({ type }: Mount, { parameters, serial, quiet }: Choices): string[] {
  return [
    ...parameters
      .flatMap((text) => text.trim().split(/\s+/))
      .map((word) => (word === "rw" && isReadOnly(type) ? "ro" : word)),
    ...serial,
    ...(quiet ? ["quiet", "systemd.show_status=false"] : ["systemd.show_status=true"]),
  ];
}

/** Puts the root's name before `parameters`, unless they name a root themselves. */
export async function withRoot(mount: Mount, parameters: readonly string[]): Promise<string[]> {
  const { volume, subvolume } = mount;
  const flags = [...(subvolume ? [`subvol=${subvolume}`] : []), ...rootFlagsOf(mount)];
  return [
    ...unlessGiven(parameters, `root=${await nameOf(volume)}`),
    ...(flags.length > 0 ? unlessGiven(parameters, `rootflags=${flags.join(",")}`) : []),
    ...parameters,
  ];
}

async function nameOf(volume: Volume): Promise<string> {
  // The initramfs activates a logical volume only if it is named by its path.
  if (volume.mapping?.kind === "lvm") return `/dev/mapper/${volume.mapping.name}`;
  const { uuid } = await volume.filesystem();
  // squashfs has no UUID.
  return uuid ? `UUID=${uuid}` : `PARTUUID=${(await volume.partition())?.uuid ?? ""}`;
}

function unlessGiven(parameters: readonly string[], parameter: string): string[] {
  const name = parameter.slice(0, parameter.indexOf("=") + 1);
  return parameters.some((word) => word.startsWith(name)) ? [] : [parameter];
}
