import { BuildError, nearest, type Root } from "vmdb2-ts";
import { readHostList } from "./settings.js";
import { installMissing } from "../_shared/system.js";
import { matching } from "../_shared/text-keys.js";

const ZONES = "/usr/share/zoneinfo";
/** The whole database as text. It also names the old zones whose files are in tzdata-legacy. */
const DATABASE = `${ZONES}/tzdata.zi`;
const LIST_HINT = "`timedatectl list-timezones` lists the zones";

export const timezone = matching(
  /^[\w+ -]+(\/[\w+ -]+)*$/,
  "a zone such as Europe/Helsinki",
  LIST_HINT,
);

/**
 * Looks a zone up on the host, while planning. The image's list may be newer, so a new city in a
 * known area is only a warning.
 */
export function doubtZone(
  zone: string,
): { level: "error" | "warn"; message: string; hint: string } | undefined {
  const database = readHostList(DATABASE);
  const known = ["UTC", ...zonesIn(database), ...Intl.supportedValuesOf("timeZone")];
  const name = zone.replace(/^(posix|right)\//, "");
  if (known.includes(name)) return undefined;
  const meant = suggest(name, known);
  if (meant?.toLowerCase() !== name.toLowerCase() && isKnownToNode(name)) return undefined;
  const mayBeNew = !meant && known.some((other) => other.startsWith(name.replace(/\/.*|$/, "/")));
  return mayBeNew && name.includes("/")
    ? { level: "warn", message: `this host knows no time zone "${zone}"`, hint: LIST_HINT }
    : { level: "error", ...unknown(zone, meant) };
}

export async function setTimezone(root: Root, zone: string): Promise<void> {
  const { files } = root;
  const path = `${ZONES}/${zone}`;
  const isThere = async (): Promise<boolean> =>
    (await files.read(path))?.startsWith("TZif") ?? false;
  if (!(await isThere())) await installMissing(root, ["tzdata"]);
  const known = zonesIn((await files.read(DATABASE)) ?? "");
  if (!(await isThere()) && known.includes(zone.replace(/^right\//, "")))
    await installMissing(root, ["tzdata-legacy"]);
  if (!(await isThere())) {
    const { message, hint } = unknown(zone, suggest(zone, known));
    throw new BuildError(message, { hint, key: "timezone" });
  }
  // systemd and tzdata read the zone's name from the link.
  await files.symlink(path, "/etc/localtime");
  // Debian 13 dropped this file.
  if (await files.exists("/etc/timezone")) await files.write("/etc/timezone", `${zone}\n`);
}

function zonesIn(database: string): string[] {
  return [...database.matchAll(/^(?:Z|L \S+) (\S+)/gm)].map(([, name = ""]) => name);
}

/** Node lists only one name for each zone, but accepts the others too. */
function isKnownToNode(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

/** The zone that was likely meant, even if its area is wrong or missing. */
function suggest(zone: string, known: readonly string[]): string | undefined {
  const cityOf = (name: string): string => name.replace(/.*\//, "");
  const city = nearest(cityOf(zone), known.map(cityOf));
  return (
    nearest(
      zone,
      known.filter((name) => cityOf(name) === city),
    ) ?? known.find((name) => cityOf(name) === city)
  );
}

function unknown(zone: string, meant?: string): { message: string; hint: string } {
  return {
    message: `unknown time zone "${zone}"`,
    hint: meant ? `did you mean "${meant}"?` : LIST_HINT,
  };
}
