import { readFile, rename } from "node:fs/promises";
import type { ImageFiles } from "../../files/files.js";
import { hostOf } from "../../network/logins.js";
import { readSources } from "../../network/sources.js";
import { ifPresent } from "../../report/errors.js";
import type { SystemParts } from "../parts.js";

const HOSTS = "/etc/hosts";
const OWN = "/etc/hosts.vmdb2-ts";
const MARK = "# lent by vmdb2-ts to apt";

/**
 * Lets the image's apt find the servers and proxies that only the host's /etc/hosts names. Even
 * localhost is one, since a minimal system has no such file. `run` gets arguments for apt-get that
 * end the loan before dpkg starts, so no package sees it.
 */
export async function withHostNames<T>(
  { host, files, network }: SystemParts,
  run: (args: readonly string[]) => Promise<T>,
): Promise<T> {
  const settings = [...(await network.settings()), ...network.aptOptions];
  const urls = [
    ...(await readSources(files)).flatMap((source) => source.urls),
    ...[...settings, process.env.http_proxy, process.env.https_proxy].flatMap(
      (text) => text?.match(/\w+:\/\/\S+/) ?? [],
    ),
  ];
  const lines = await missingLines(files, new Set(urls.map(hostOf)));
  if (lines.length === 0) return run([]);

  const own = await files.read(HOSTS);
  if (await files.stat(HOSTS, false))
    await rename(await files.resolve(HOSTS, false), await files.resolve(OWN, false));
  await files.write(HOSTS, [MARK, ...lines, own ?? ""].join("\n"));
  const takeBack = `! grep -qsx '${MARK}' hosts || { rm hosts; mv hosts.vmdb2-ts hosts 2>/dev/null || :; }`;
  try {
    return await run(["-o", `DPkg::Pre-Invoke::=cd /etc; ${takeBack}`]);
  } finally {
    await host.run(["sh", "-c", takeBack], {
      cwd: await files.resolve("/etc"),
      uninterruptible: true,
    });
  }
}

/** A line for each of these names that the host's file has, and the image's lacks. */
async function missingLines(files: ImageFiles, names: ReadonlySet<string>): Promise<string[]> {
  const known = entriesOf((await files.read(HOSTS)) ?? "").map(({ name }) => name);
  const hosts = `${(await ifPresent(readFile(HOSTS, "utf8"))) ?? ""}\n127.0.0.1 localhost`;
  return entriesOf(hosts)
    .filter(({ name }) => names.has(name) && !known.includes(name))
    .map(({ address, name }) => `${address} ${name}`);
}

function entriesOf(text: string): { address: string; name: string }[] {
  return text.split("\n").flatMap((line) => {
    const [address = "", ...names] = line.replace(/#.*/, "").toLowerCase().match(/\S+/g) ?? [];
    return names.map((name) => ({ address, name }));
  });
}
