import { BlockList, isIP, isIPv4 } from "node:net";
import { BuildError } from "vmdb2-ts";
import { wordList } from "../_shared/text-keys.js";

export type Family = "ipv4" | "ipv6";

/** What a port is to get. `address` holds "dhcp", addresses with their prefix lengths, or both. */
export interface Addressing {
  readonly address: readonly string[];
  readonly gateway: readonly string[];
  readonly dns: readonly string[];
}

const BITS = { ipv4: 32, ipv6: 128 };
/** No port can have an unspecified, loopback or multicast address. */
const UNUSABLE = [
  "0.0.0.0/8",
  "127.0.0.0/8",
  "224.0.0.0/4",
  "255.255.255.255/32",
  "::/127",
  "ff00::/8",
];

export const hostList = wordList.map((items) => items.map(checkHost));

export const addressList = wordList.map((items) =>
  items.length === 0
    ? ["dhcp"]
    : items.map((item) => (item === "dhcp" ? item : checkAddress(item))),
);

export function familyOf(address: string): Family {
  return address.includes(":") ? "ipv6" : "ipv4";
}

export function fixedOf({ address }: Addressing, family?: Family): string[] {
  return address.filter((item) => item !== "dhcp" && (family ?? familyOf(item)) === familyOf(item));
}

/** Whether a host is in the subnet of this address. */
export function isIn(subnet: string, host: string): boolean {
  const [start = "", length] = subnet.split("/");
  const list = new BlockList();
  list.addSubnet(start, Number(length), familyOf(start));
  return familyOf(host) === familyOf(start) && list.check(host, familyOf(host));
}

function checkHost(item: string): string {
  if (isIP(item) && !item.includes("%")) return item;
  throw new BuildError(`must hold IP addresses, not "${item}"`);
}

function checkAddress(item: string): string {
  const [host = "", length = "", ...rest] = item.split("/");
  const family = familyOf(host);
  if (!isIP(host) || host.includes("%") || rest.length > 0)
    throw new BuildError(`must be dhcp, or addresses such as 192.168.1.20/24, not "${item}"`);
  if (!/^[1-9]\d*$/.test(length) || Number(length) > BITS[family])
    throw new BuildError(`must give ${host} a prefix length from 1 to ${BITS[family]}`, {
      hint: `most networks have ${host}/${family === "ipv4" ? 24 : 64}`,
    });
  if (UNUSABLE.some((subnet) => isIn(subnet, host)) || isEdge(host, Number(length)))
    throw new BuildError(`must be an address that one machine can have, not ${item}`);
  return item;
}

/** Whether it is the first or last address of an IPv4 subnet, which name the subnet and all its hosts. */
function isEdge(host: string, length: number): boolean {
  if (!isIPv4(host) || length > 30) return false;
  const size = 2 ** (32 - length);
  const number = host.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
  return [0, size - 1].includes(number % size);
}

/** Why the gateways or name servers could not be reached from these addresses, if so. */
export function unreachable(
  addressing: Addressing,
): [key: "gateway" | "dns", message: string] | undefined {
  const { address, gateway, dns } = addressing;
  for (const [index, host] of gateway.entries()) {
    const family = familyOf(host);
    const own = fixedOf(addressing, family);
    // An address that is alone in its subnet reaches its gateway directly.
    const isNear = (subnet: string): boolean =>
      isIn(subnet, host) || subnet.endsWith(`/${BITS[family]}`);
    if (gateway.findIndex((other) => familyOf(other) === family) < index)
      return ["gateway", `${host} is a second gateway of its family`];
    if (own.length === 0)
      return ["gateway", `the gateway ${host} needs a fixed address of its family`];
    if (own.some((subnet) => isIn(`${host}/${BITS[family]}`, subnet.replace(/\/.*/, ""))))
      return ["gateway", `the gateway ${host} is the port's own address`];
    if (!own.some(isNear) && !isIn("fe80::/10", host))
      return ["gateway", `the gateway ${host} is outside ${own.join(" and ")}`];
  }
  const hasIpv4 = address.includes("dhcp") || fixedOf(addressing, "ipv4").length > 0;
  const server = dns.find((host) => isIPv4(host));
  return server && !hasIpv4
    ? ["dns", `the name server ${server} needs an IPv4 address`]
    : undefined;
}
