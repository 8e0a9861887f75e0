import {
  BuildError,
  defineStep,
  key,
  Slot,
  type Checker,
  type Context,
  type Root,
  type Values,
} from "vmdb2-ts";
import { isReadOnlyAtBoot } from "../_shared/fstab.js";
import { hasNetworkManager, installManager } from "../_shared/network-manager.js";
import { isInTarball } from "../_shared/tarball.js";
import { matching } from "../_shared/text-keys.js";
import { addressList, hostList, unreachable } from "./addresses.js";
import { writeForNetworkManager } from "./keyfiles.js";
import { writeForNetworkd } from "./networkd.js";
import type { Port } from "./port.js";
import { keepRivalsOff } from "./rivals.js";
import { country, firstLineOf, freeRadio, isPassword, PASSWORD_RULE, ssid } from "./wifi.js";
import { claimsOf } from "./claims.js";

const WIFI_KEYS = ["ssid", "password", "password-file", "hidden", "country"] as const;
const port = matching(/^[\w*?][\w.*?-]{0,14}$/, "an interface's name, or a pattern such as en*");

const keys = {
  network: key.mountedTag().about("The root filesystem."),
  ethernet: port.optional().about("The wired interface, or a pattern such as `e*`."),
  wifi: port.optional().about("The wireless interface, or a pattern such as `wl*`."),
  address: addressList.about("`dhcp`, or addresses such as `192.168.1.20/24`, or both."),
  gateway: hostList.about("The router: at most one for IPv4, and one for IPv6."),
  dns: hostList.about("The name servers, in place of those that DHCP offers."),
  ssid: ssid.optional().about("The name of the Wi-Fi network."),
  password: key
    .secret()
    .map((text) => text.replace(/^\uFEFF|\r$/g, ""))
    .optional()
    .about("Its WPA2 or WPA3 password."),
  "password-file": key.hostFile().optional().about("A file whose first line is that password."),
  hidden: key.boolean().default(false).about("The network does not announce its name."),
  country: country.optional().about("Where the device is used, such as `GB`. Wi-Fi needs it."),
};
type Given = Values<typeof keys>;

/** The ports of each system, in the order of their steps. */
const PORTS = new Slot(() => new Map<Root, Port[]>());

export default defineStep({
  name: "network",
  summary: "Set up a wired or Wi-Fi port.",
  keys,
  effects: (values) => [
    {
      kind: "network",
      root: values.network,
      port: portOf(values),
      settings: settingsOf(values),
      country: values.country,
    },
  ],
  check(values, checker) {
    const kind = values.wifi === undefined ? "ethernet" : "wifi";
    if ((values.ethernet === undefined) === (values.wifi === undefined))
      checker.error(
        kind,
        'give either "ethernet" or "wifi"',
        'for any wired port, write: ethernet: "e*"',
      );
    else if (kind === "wifi") checkWifi(values, checker);
    else
      for (const name of WIFI_KEYS.filter((one) => values[one]))
        checker.error(name, `"${name}" goes with "wifi"`);

    const fault = unreachable(values);
    if (fault) checker.error(...fault);
    if (values.gateway.length > 0 && values.dns.length === 0 && !values.address.includes("dhcp"))
      checker.note("gateway", 'without "dns", this port has no name server');
    for (const other of checker.before
      .all("network")
      .filter(({ root }) => root === values.network)) {
      const place = `the step on line ${other.step.line ?? 0}`;
      if (
        other.port === portOf(values) &&
        (kind === "ethernet" || other.settings !== settingsOf(values))
      )
        checker.error(
          kind,
          `${other.port} has its addresses from ${place}`,
          "only Wi-Fi networks with the same addresses can share a port",
        );
      if (other.country && values.country && other.country !== values.country)
        checker.error("country", `a system has one country, and ${place} gives ${other.country}`);
    }
  },
  claims: claimsOf,
  run: addPort,
  skipped(values, context) {
    if (isInTarball(context)) addPort(values, context);
  },
});

function portOf({ ethernet, wifi }: Given): string {
  return wifi ?? ethernet ?? "";
}

function settingsOf({ address, gateway, dns }: Given): string {
  return JSON.stringify([address, gateway, dns]);
}

function checkWifi(values: Given, checker: Checker<typeof keys>): void {
  const file = values["password-file"];
  if (!values.ssid) checker.error("wifi", 'Wi-Fi needs an "ssid"');
  if (!values.country)
    checker.error("wifi", 'Wi-Fi needs a "country"', "without one, the radio stays blocked");
  const password = values.password ?? (file && firstLineOf(file));
  if (file && values.password)
    checker.error("password-file", 'give "password" or "password-file", not both');
  else if (password !== undefined && !isPassword(password))
    checker.error(file ? "password-file" : "password", `the password must have ${PASSWORD_RULE}`);
  else if (!file && !password)
    checker.note("wifi", "without a password, only an open network is joined");
}

/** A later step may still install NetworkManager, so the work is done at the end. No tarball gets the password either. */
function addPort(values: Given, context: Context): void {
  const { state, host, during } = context;
  const { network: tag, ssid = "", hidden, country = "", "password-file": file } = values;
  const password = file ? (firstLineOf(file) ?? "") : values.password;
  if (password !== undefined) host.keepSecret(password);
  if (password !== undefined && !isPassword(password))
    throw new BuildError(`the password must have ${PASSWORD_RULE}`, { key: "password-file" });

  const root = state.root(tag);
  const ports = state.get(PORTS).get(root) ?? [];
  state.get(PORTS).set(root, ports);
  const wifi = values.wifi === undefined ? undefined : { ssid, password, hidden, country };
  if (ports.push({ ...values, name: portOf(values), wifi }) > 1) return;
  during("packages", () =>
    installManager(root, ports.some((one) => one.wifi) ? ["wpasupplicant", "wireless-regdb"] : []),
  );
  during("changes", () => write(tag, ports, context));
}

async function write(tag: string, ports: readonly Port[], { state }: Context): Promise<void> {
  const root = state.root(tag);
  const { files } = root;
  const code = ports.find(({ wifi }) => wifi)?.wifi?.country;
  if (code) await freeRadio(files, code);
  await keepRivalsOff(files, ports);
  if (!(await hasNetworkManager(files))) return writeForNetworkd(root, ports);
  await writeForNetworkManager(state, files, ports);
  const isLink = (await files.stat("/etc/resolv.conf", false))?.isSymbolicLink();
  if (!isLink && (await isReadOnlyAtBoot(files, state.mountsWith(tag), "/etc")))
    await files.symlink("../run/NetworkManager/resolv.conf", "/etc/resolv.conf");
}
