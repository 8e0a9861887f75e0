import { readFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { hostMirror, hostMirrorOf } from "../host/machine/mirror.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { HttpError, type Network } from "./network.js";
import { retrying } from "./retry.js";

const HINTS: Readonly<Partial<Record<number, string>>> = {
  401: "put the mirror's password in /etc/apt/auth.conf.d or ~/.netrc, where the builder can read it",
  403: "the mirror or a proxy refuses it; check the proxy's rules, the mirror's password and the suite's name",
  407: "put the proxy's password in its address",
};

/** A suite's Release file. Bootstrap tools fail alike on a dead mirror and a wrong suite; this tells them apart. */
export async function fetchRelease(
  host: Host,
  network: Network,
  mirror: string,
  suite: string,
): Promise<string | undefined> {
  if (!/^(https?|file):/.test(mirror)) return undefined;
  const text = await retrying(host, () => readRelease(network, mirror, suite)).catch(
    (error: unknown) => {
      if (!(error instanceof BuildError)) throw error;
      const hint = error instanceof HttpError ? HINTS[error.status] : undefined;
      throw new BuildError(`cannot reach the mirror ${mirror}: ${error.message}`, {
        key: "mirror",
        hint: hint ?? "check the address, the network and the proxy",
      });
    },
  );
  if (text !== undefined) return text;
  if (network.isLocked && !mirror.startsWith("file:"))
    throw new BuildError(`the lock lacks the suite "${suite}" of ${mirror}`, {
      hint: "if the spec has changed, renew the lock with --update-lock",
    });
  throw new BuildError(`the mirror ${mirror} has no suite "${suite}"`, {
    hint: "use a codename such as trixie; a release that is no longer supported is only on archive mirrors",
  });
}

/** The Debian mirror in the host's apt sources, without its password. */
export async function findHostMirror(host: Host, network: Network): Promise<string | undefined> {
  const address = await hostMirror(host, async (guess, suite) => {
    const release = await readRelease(network, guess, suite).catch((error: unknown) => {
      if (!(error instanceof BuildError)) throw error;
      host.signal.throwIfAborted();
      host.info(`cannot tell whether ${guess} is a Debian mirror: ${error.message}`);
    });
    return /^Origin: Debian$/m.test(release ?? "") && /^Label: Debian$/m.test(release ?? "");
  });
  return address && adopt(network, address);
}

/** The same for a distribution other than Debian, if that mirror still has the suite. */
export async function findHostMirrorOf(
  host: Host,
  network: Network,
  wanted: { distribution: string; suite: string; architecture: string },
): Promise<string | undefined> {
  const address = await hostMirrorOf(host, wanted.distribution, wanted.architecture);
  if (address === undefined) return undefined;
  const mirror = await adopt(network, address);
  const release = await retrying(host, () => readRelease(network, mirror, wanted.suite));
  return release === undefined ? undefined : mirror;
}

/** Lets the build reach one of the host's mirrors as the host does, and returns its address. */
async function adopt(network: Network, address: string): Promise<string> {
  const mirror = await network.use(address);
  if (/^\w+:\/\/[^/]*@/.test(mirror)) {
    throw new BuildError(
      "the password of the host's mirror has white space, which apt cannot hide",
      {
        hint: 'name a mirror with the "mirror" key',
      },
    );
  }
  await network.trustAsHostDoes(mirror);
  return mirror;
}

/** A suite's InRelease or Release file. Undefined if the mirror lacks the suite. */
export async function readRelease(
  network: Network,
  mirror: string,
  suite: string,
): Promise<string | undefined> {
  const base = `${mirror.replace(/\/$/, "")}/dists/${suite}`;
  const read = (name: string): Promise<string | undefined> =>
    base.startsWith("file:")
      ? ifPresent(readFile(`${base.replace(/^file:\/*/, "/")}/${name}`, "utf8"))
      : network.fetchText(`${base}/${name}`);
  const signed = await read("InRelease").catch((error: unknown) => {
    // Some object stores answer 403 for a file that they lack.
    if (!(error instanceof HttpError && error.status === 403)) throw error;
  });
  return signed ?? read("Release");
}
