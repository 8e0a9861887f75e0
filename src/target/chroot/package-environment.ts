import { commandEnvironment, type Environment } from "../../host/process/environment.js";
import type { Host } from "../../host/host.js";
import { hostProxy } from "../../host/machine/mirror.js";
import {
  ciVariables,
  PASS_VARIABLES,
  perRunVariables,
} from "../../host/process/per-run-variables.js";
import { BUILD_MARK } from "../../host/strays.js";
import type { ImageFiles } from "../../files/files.js";
import { IMAGE_ENVIRONMENT } from "./script-environment.js";

const INFO = "/var/lib/dpkg/info";

/** The host's proxy is asked for only once in each build. */
const proxies = new WeakMap<Host, Promise<Environment>>();

/** What to change in the caller's environment before packages' scripts run, cached or not. */
export async function packageEnvironment(host: Host): Promise<Environment> {
  const proxy = proxies.get(host) ?? hostProxy(host);
  proxies.set(host, proxy);
  const withheld = perRunVariables().filter((name) => name !== BUILD_MARK);
  return {
    ...Object.fromEntries(withheld.map((name) => [name, undefined])),
    USER: "root",
    LOGNAME: "root",
    ...(await proxy),
  };
}

/** The variables that packages' scripts get, each under the words that explain a cache miss. */
export async function environmentInputs(host: Host): Promise<Record<string, string>> {
  const seen = {
    ...commandEnvironment(),
    ...IMAGE_ENVIRONMENT,
    ...(await packageEnvironment(host)),
  };
  return Object.fromEntries(
    Object.entries<string | undefined>(seen)
      .filter((entry): entry is [string, string] => entry[1] !== undefined)
      .filter(([name]) => name !== BUILD_MARK)
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([name, value]) => [`the variable ${name}`, value]),
  );
}

/** Warns if a package installed since `start` seems to want a variable that was withheld from it. */
export async function warnOfWithheld(host: Host, files: ImageFiles, start: number): Promise<void> {
  const names = ciVariables();
  if (names.length === 0) return;
  for (const script of (await files.list(INFO)).filter((name) => /\.p(re|ost)inst$/.test(name))) {
    const path = `${INFO}/${script}`;
    if (((await files.stat(path))?.ctimeMs ?? 0) < start) continue;
    const used = new Set((await files.read(path))?.match(/(?<=\$\{?)\w+/g));
    const wanted = names.filter((name) => used.has(name));
    if (wanted.length === 0) continue;
    host.warn(
      `${script} names ${wanted.join(" and ")}, but packages do not get a CI run's own variables`,
      `to pass them on, set ${PASS_VARIABLES}=${wanted.join(",")}`,
    );
  }
}
