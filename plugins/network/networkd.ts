import { pbkdf2Sync } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { ImageFiles, Root } from "vmdb2-ts";
import { enableNetworkd } from "../_shared/network-manager.js";
import { fixedOf, isIn } from "./addresses.js";
import { sections, stemOf, type Port, type Wifi } from "./port.js";

/** How many seconds a link may take to come up. */
const PATIENCE = { ethernet: 6, wifi: 20 };
/** This starts wifi@.service for each radio, under the name that udev has given it. */
const RULE =
  'ACTION!="remove", SUBSYSTEM=="net", ENV{DEVTYPE}=="wlan", TAG+="systemd", ENV{SYSTEMD_WANTS}+="wifi@$name.service"\n';

export async function writeForNetworkd(root: Root, ports: readonly Port[]): Promise<void> {
  const { files } = root;
  const choices = [];
  for (const [index, port] of ports.entries()) {
    const same = ports.filter(({ name, wifi }) => name === port.name && !wifi === !port.wifi);
    if (same[0] !== port) continue;
    // netplan's files start with 10, so that a network-config of cloud-init's wins.
    await files.write(`/etc/systemd/network/20-${stemOf(index)}.network`, networkFile(port));
    if (!port.wifi) continue;
    const path = `/etc/wpa_supplicant/${stemOf(index)}.conf`;
    await files.write(path, supplicantFile(same.flatMap(({ wifi }) => wifi ?? [])), {
      mode: 0o600,
    });
    choices.push(`${port.name}) exec /sbin/wpa_supplicant -i %i -c ${path};;`);
  }
  if (choices.length > 0) await startSupplicant(files, choices);
  await enableNetworkd(root, choices.length > 0 ? PATIENCE.wifi : PATIENCE.ethernet);
}

export function matchOf({ name, wifi }: Port): Parameters<typeof sections>[number] {
  // Bridges and the ports of containers have a kind, and real ports have none.
  const kind = /[*?]/.test(name) && !wifi ? "!*" : undefined;
  return ["Match", ["Name", name], ["Type", wifi ? "wlan" : "ether"], ["Kind", kind]];
}

function networkFile(port: Port): string {
  const [fixed, hasDhcp] = [fixedOf(port), port.address.includes("dhcp")];
  const onlyOwnDns = ["UseDNS", port.dns.length > 0 ? "no" : undefined] as const;
  // A cable goes before Wi-Fi.
  const metric = port.wifi ? "2048" : undefined;
  return sections(
    matchOf(port),
    [
      "Network",
      ["DHCP", hasDhcp ? "yes" : "no"],
      ...fixed.map((address) => ["Address", address] as const),
      ...port.dns.map((server) => ["DNS", server] as const),
    ],
    ...port.gateway.map((host) => {
      const onLink = fixed.some((subnet) => isIn(subnet, host)) ? undefined : "yes";
      return ["Route", ["Gateway", host], ["GatewayOnLink", onLink], ["Metric", metric]] as const;
    }),
    ["DHCPv4", onlyOwnDns, ["RouteMetric", metric]],
    ["DHCPv6", onlyOwnDns],
    ["IPv6AcceptRA", onlyOwnDns, ["RouteMetric", metric]],
  );
}

/** Names and passwords are in hexadecimal, since the file has no way to quote every character. */
function supplicantFile(networks: readonly Wifi[]): string {
  const blocks = networks.map((wifi, index) => {
    const lines = [
      `ssid=${Buffer.from(wifi.ssid).toString("hex")}`,
      `scan_ssid=${Number(wifi.hidden)}`,
      `priority=${networks.length - index}`,
      ...security(wifi),
    ];
    return `network={\n${lines.map((line) => `  ${line}\n`).join("")}}\n`;
  });
  return [
    `ctrl_interface=/run/wpa_supplicant\ncountry=${networks[0]?.country ?? ""}\n`,
    ...blocks,
  ].join("\n");
}

function security({ ssid, password }: Wifi): string[] {
  if (password === undefined) return ["key_mgmt=NONE"];
  // 64 digits are WPA2's key itself, from which WPA3 cannot get the password.
  if (password.length === 64) return ["key_mgmt=WPA-PSK", `psk=${password}`];
  return [
    "key_mgmt=WPA-PSK WPA-PSK-SHA256 SAE",
    "ieee80211w=1",
    `psk=${pbkdf2Sync(password, ssid, 4096, 32, "sha1").toString("hex")}`,
    `sae_password=${Buffer.from(password).toString("hex")}`,
  ];
}

async function startSupplicant(files: ImageFiles, choices: readonly string[]): Promise<void> {
  const unit = await readFile(new URL("wifi@.service", import.meta.url), "utf8");
  await files.write(
    "/etc/systemd/system/wifi@.service",
    unit.replace("@CHOICES@", choices.join(" ")),
  );
  await files.write("/etc/udev/rules.d/90-wifi.rules", RULE);
}
