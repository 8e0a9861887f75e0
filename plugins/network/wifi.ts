import { BuildError, decodeText, key, type ImageFiles } from "vmdb2-ts";
import { headOf } from "../_shared/host-files.js";

const LONGEST_SSID = 32;
/** Unicode names these too, but Linux has no rules for them. */
const NOT_COUNTRIES = ["UK", "EU", "EZ", "UN", "ZZ", "XA", "XB", "QO"];

export const ssid = key.text().map((name) => {
  if (Buffer.byteLength(name) <= LONGEST_SSID) return name;
  throw new BuildError(`must have at most ${LONGEST_SSID} bytes, not ${Buffer.byteLength(name)}`);
});

export const country = key.name().map((text) => {
  const code = text.toUpperCase();
  const regions = new Intl.DisplayNames("en", { type: "region", fallback: "none" });
  if (/^[A-Z]{2}$/.test(code) && regions.of(code) && !NOT_COUNTRIES.includes(code)) return code;
  throw new BuildError(`must be a country's two letters, such as GB or US, not "${text}"`);
});

export const PASSWORD_RULE = "8 to 63 bytes without control characters, or 64 hexadecimal digits";

export function isPassword(text: string): boolean {
  const bytes = Buffer.byteLength(text);
  return /^[\da-f]{64}$/i.test(text) || (bytes >= 8 && bytes <= 63 && !/\p{Cc}/u.test(text));
}

/** The first line of a file on the host. Undefined if it is not there. */
export function firstLineOf(path: string): string | undefined {
  const head = headOf(path, 1024);
  return head && decodeText(head).split("\n", 1)[0];
}

/** Tells the kernel the country, and lifts the block that some systems keep until they know it. */
export async function freeRadio(files: ImageFiles, code: string): Promise<void> {
  const options = `options cfg80211 ieee80211_regdom=${code}\noptions rfkill default_state=1\n`;
  await files.write("/etc/modprobe.d/wifi-country.conf", options);
  for (const name of await files.list("/var/lib/systemd/rfkill"))
    if (name.endsWith("wlan")) await files.remove(`/var/lib/systemd/rfkill/${name}`);
}
