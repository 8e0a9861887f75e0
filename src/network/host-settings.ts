import { readdir, readFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { which } from "../host/process/environment.js";
import type { Runner } from "../host/process/runner.js";
import { parseLogins, type Login } from "./logins.js";

export const APT_HELPER = "/usr/lib/apt/apt-helper";

/** The settings that say how to reach a server. Others could change what the image gets. */
const TRANSPORT = /^Acquire::((https?|ftp)::.+|ForceIPv[46]|EnableSrvRecords)=./i;
const GENERAL_PROXY = /^Acquire::(\w+)::Proxy(-?Auto-?Detect)?=/i;
export const AUTO_DETECT = /^Acquire::\w+::Proxy-?Auto-?Detect=/i;

/** How the host's apt reaches servers. */
export interface HostSettings {
  /** Each as NAME=VALUE. */
  readonly transport: readonly string[];
  /** From apt's auth.conf and auth.conf.d. */
  readonly logins: readonly Login[];
  /** From ~/.netrc, whose entries hold for HTTP too. */
  readonly netrc: readonly Login[];
}

export async function readHostSettings(runner: Runner): Promise<HostSettings> {
  const netrc = parseLogins(await readIfAllowed(join(homedir(), ".netrc")));
  if (!which("apt-config")) return { transport: [], logins: [], netrc };
  const paths = ["FILE", "Dir::Etc::netrc/f", "PARTS", "Dir::Etc::netrcparts/d"];
  const [dump, places] = await Promise.all([
    runner.read(["apt-config", "dump", "--format", "%f=%v%n", "Acquire"], { mayFail: true }),
    runner.read(["apt-config", "shell", ...paths], { mayFail: true }),
  ]);
  const [file = "", parts = ""] = ["FILE", "PARTS"].map(
    (name) => new RegExp(`^${name}='(.*)'$`, "m").exec(places)?.[1],
  );
  const names = (await readdir(parts).catch(() => [])).filter((name) => name.endsWith(".conf"));
  const files = [file, ...names.sort().map((name) => join(parts, name))];
  return {
    transport: dump.split("\n").filter((line) => TRANSPORT.test(line) && !isOverridden(line)),
    logins: (await Promise.all(files.map(readIfAllowed))).flatMap(parseLogins),
    netrc,
  };
}

/** Runs the Proxy-Auto-Detect command among `settings`, and returns its choice for `url`. */
export async function detectProxy(
  runner: Runner,
  settings: readonly string[],
  url: string,
): Promise<string | undefined> {
  const options = settings.filter((line) => AUTO_DETECT.test(line)).flatMap((line) => ["-o", line]);
  if (options.length === 0) return undefined;
  const command = [
    APT_HELPER,
    ...options,
    "-o",
    "APT::Sandbox::User=root",
    "auto-detect-proxy",
    url,
  ];
  return /^Using proxy '(.+)' for URL/m.exec(await runner.read(command, { mayFail: true }))?.[1];
}

/** A proxy that the caller names in the environment wins over the host's general one. */
function isOverridden(setting: string): boolean {
  const scheme = GENERAL_PROXY.exec(setting)?.[1]?.toLowerCase();
  return scheme !== undefined && process.env[`${scheme}_proxy`] !== undefined;
}

/** An ordinary user cannot read root's passwords, and neither could that user's apt. */
function readIfAllowed(path: string): Promise<string> {
  return readFile(path, "utf8").catch(() => "");
}
