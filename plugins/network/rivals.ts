import { BuildError, type ImageFiles } from "vmdb2-ts";
import { hasNetworkManager } from "../_shared/network-manager.js";
import { matchOf } from "./networkd.js";
import { sections, stemOf, type Port } from "./port.js";

const WANTED = "/etc/systemd/system/multi-user.target.wants";
const DHCPCD = "/etc/dhcpcd.conf";

/** Keeps the system's other managers off these ports, and fails where that would undo the spec's own work. */
export async function keepRivalsOff(files: ImageFiles, ports: readonly Port[]): Promise<void> {
  const isEnabled = async (name: string): Promise<boolean> =>
    files.exists(`${WANTED}/${name}.service`);
  if ((await hasNetworkManager(files)) && (await isEnabled("systemd-networkd")))
    for (const [index, port] of ports.entries())
      await files.write(
        `/etc/systemd/network/00-${stemOf(index)}.network`,
        sections(matchOf(port), ["Link", ["Unmanaged", "yes"]]),
      );

  const denial = `denyinterfaces ${ports.map(({ name }) => name).join(" ")}\n`;
  const dhcpcd = (await files.read(DHCPCD)) ?? "";
  // At the end of the file, the line could belong to one interface's block.
  if ((await isEnabled("dhcpcd")) && !dhcpcd.includes(denial))
    await files.write(DHCPCD, denial + dhcpcd);

  if (await isEnabled("connman"))
    throw new BuildError("ConnMan would manage the same ports", {
      hint: "remove or disable connman",
    });
  await refuseStanzas(files, ports);
}

async function refuseStanzas(files: ImageFiles, ports: readonly Port[]): Promise<void> {
  if (!(await files.exists("/sbin/ifup"))) return;
  const parts = (await files.list("/etc/network/interfaces.d")).map(
    (name) => `interfaces.d/${name}`,
  );
  for (const path of ["interfaces", ...parts].map((name) => `/etc/network/${name}`)) {
    const names = (await files.read(path))?.match(/(?<=^\s*iface\s+)\S+/gm) ?? [];
    const taken = names.find(
      (name) => name !== "lo" && ports.some((port) => matches(port.name, name)),
    );
    if (taken)
      throw new BuildError(`${path} gives ${taken} to ifupdown, which would fight over it`, {
        hint: "remove that stanza, or name other ports in the network step",
      });
  }
}

function matches(pattern: string, name: string): boolean {
  const source = pattern.replaceAll(".", "\\.").replaceAll("*", ".*").replaceAll("?", ".");
  return new RegExp(`^${source}$`).test(name);
}
