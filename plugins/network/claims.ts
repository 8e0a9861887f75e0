import type { Claim, ClaimContext } from "vmdb2-ts";
import type { Addressing } from "./addresses.js";

const MOST_PORTS = 8;
const SIGNS = [
  "/etc/systemd/network",
  "/etc/NetworkManager",
  "/etc/netplan",
  "the network",
  "systemd-networkd.service",
  "NetworkManager.service",
];

export function claimsOf(
  values: Addressing & { ethernet?: string; ssid?: string },
  { before }: ClaimContext,
): Claim[] {
  const { ethernet, address, gateway, dns } = values;
  if (ethernet === undefined)
    return [{ title: `the system joins "${values.ssid ?? ""}"`, unchecked: "qemu has no radio" }];
  // The first step that matches a port has it.
  const earlier = before
    .all("network")
    .map(({ port }) => port)
    .filter((port) => !port.startsWith("wl"));
  const ports = Math.min(
    Math.max(earlier.length, Number(/^eth(\d+)$/.exec(ethernet)?.[1] ?? 0)) + 1,
    MOST_PORTS,
  );
  const common = {
    functions: new URL("claims.sh", import.meta.url),
    changedBy: SIGNS,
    machine: { ports },
  };
  const which = [ethernet, earlier.join(" ")];
  const shown = address.map((one) => (one === "dhcp" ? "an address by DHCP" : one)).join(" and ");
  return [
    {
      ...common,
      title: `${ethernet} has ${shown}`,
      probe: ["has_addresses", ...which, ...[address, gateway, dns].map((list) => list.join(" "))],
    },
    {
      ...common,
      title: `${ethernet} has exactly one manager`,
      probe: ["has_one_manager", ...which],
    },
  ];
}
