import type { ImageFiles, State } from "vmdb2-ts";
import { familyOf, fixedOf, type Family } from "./addresses.js";
import { sections, stemOf, type Port } from "./port.js";

const STATE = "/var/lib/NetworkManager/NetworkManager.state";

export async function writeForNetworkManager(
  state: State,
  files: ImageFiles,
  ports: readonly Port[],
): Promise<void> {
  for (const [index, port] of ports.entries()) {
    const id = stemOf(index);
    const text = keyfile(port, { id, uuid: state.uuid(id), priority: ports.length - index });
    // NetworkManager ignores a file that others can read.
    await files.write(`/etc/NetworkManager/system-connections/${id}.nmconnection`, text, {
      mode: 0o600,
    });
  }
  // Raspberry Pi OS turns the radio off here until it has a country.
  const saved = await files.read(STATE);
  if (saved && ports.some(({ wifi }) => wifi))
    await files.write(STATE, saved.replace("WirelessEnabled=false", "WirelessEnabled=true"));
}

function keyfile(
  port: Port,
  { id, uuid, priority }: { id: string; uuid: string; priority: number },
): string {
  const { name, wifi } = port;
  const password = wifi?.password?.replaceAll("\\", "\\\\").replaceAll(" ", "\\s");
  return sections(
    [
      "connection",
      ["id", id],
      ["uuid", uuid],
      ["type", wifi ? "wifi" : "ethernet"],
      ["autoconnect-priority", String(priority)],
      // The first means every port that matches, and the second that it never gives up.
      ["multi-connect", "3"],
      ["autoconnect-retries", "0"],
    ],
    ["match", ["interface-name", `${name};`]],
    [
      "wifi",
      // As a list of bytes, any name is safe.
      ["ssid", wifi && `${Buffer.from(wifi.ssid).join(";")};`],
      ["hidden", wifi && String(wifi.hidden)],
    ],
    ["wifi-security", ["key-mgmt", password && "wpa-psk"], ["psk", password]],
    addressesOf(port, "ipv4"),
    addressesOf(port, "ipv6"),
  );
}

function addressesOf(port: Port, family: Family): Parameters<typeof sections>[number] {
  const fixed = fixedOf(port, family);
  const isOwn = (host: string): boolean => familyOf(host) === family;
  // Without an address of its own, IPv6 still takes one from a router, as under systemd-networkd.
  const otherwise = family === "ipv4" ? "disabled" : "auto";
  const method = port.address.includes("dhcp") ? "auto" : fixed.length > 0 ? "manual" : otherwise;
  return [
    family,
    ["method", method],
    ...fixed.map((address, index) => [`address${index + 1}`, address] as const),
    ["gateway", port.gateway.find(isOwn)],
    ["dns", port.dns.filter(isOwn).join(";")],
    ["ignore-auto-dns", port.dns.length > 0 && method === "auto" ? "true" : undefined],
  ];
}
