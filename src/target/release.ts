import { readFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { hostProxy } from "../host/mirror.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { retrying } from "./downloads.js";

/** A suite's Release file. Bootstrap tools fail alike on a dead mirror and a wrong suite; this tells them apart. */
export async function fetchRelease(
  host: Host,
  mirror: string,
  suite: string,
): Promise<string | undefined> {
  if (!/^(https?|file):/.test(mirror)) return undefined;
  for (const name of ["InRelease", "Release"]) {
    const text = await retrying(host, () =>
      fetchText(host, `${mirror.replace(/\/$/, "")}/dists/${suite}/${name}`),
    ).catch((error: unknown) => {
      if (!(error instanceof BuildError)) throw error;
      throw new BuildError(`cannot reach the mirror ${mirror}: ${error.message}`, {
        key: "mirror",
        hint: "check the address, the network and http_proxy",
      });
    });
    if (text !== undefined) return text;
  }
  throw new BuildError(`the mirror ${mirror} has no suite "${suite}"`, {
    hint: "use a codename such as trixie; a release that is no longer supported is only on archive mirrors",
  });
}

/** Undefined if the server has no such file. wget, unlike fetch, honours the proxy variables. */
export async function fetchText(
  host: Host,
  url: string,
  seconds = 20,
): Promise<string | undefined> {
  if (url.startsWith("file:")) return ifPresent(readFile(url.replace(/^file:\/*/, "/"), "utf8"));
  const env = await hostProxy(host);
  // The address may hold a password, so it is not an argument.
  const command = [
    "wget",
    "--tries=1",
    `--timeout=${seconds}`,
    "--progress=dot:giga",
    "--output-document=-",
    "--input-file=-",
  ];
  const { status, stdout, output } = await host.run(command, {
    input: url,
    env,
    capture: true,
    mayFail: true,
  });
  if (status === 0) return stdout;
  const text = output.join("\n");
  if (/ERROR 40[34]/.test(text)) return undefined;
  const cause = /(?:failed: |ERROR:? )(.*?)\.?$/m.exec(text)?.[1] ?? "Connection failed";
  throw new BuildError(cause.replace(/^(\d+):/, "$1"));
}
