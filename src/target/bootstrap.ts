import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { keepPackages } from "../cache/packages.js";
import { NEUTRAL_NAME } from "../host/host.js";
import { hostMirror } from "../host/mirror.js";
import { isWithin, mountsWithin } from "../host/mount-table.js";
import { CommandError } from "../host/runner.js";
import { BuildError } from "../report/errors.js";
import { explainApt } from "./apt-errors.js";
import { ARCHIVE } from "./apt-settings.js";
import { debootstrap, defaultMirror } from "./debootstrap.js";
import { retrying } from "./downloads.js";
import { mmdebstrap, suitsMmdebstrap } from "./mmdebstrap.js";
import { fetchRelease } from "./release.js";
import type { Root } from "./root.js";

export interface BootstrapOptions {
  readonly suite: string;
  readonly architecture: string;
  /** By default the host's Debian mirror, else the bootstrap tool's own. */
  readonly mirror?: string;
  readonly variant?: string;
  readonly components: readonly string[];
  readonly include?: readonly string[];
  /** A file on the host, with the keys that sign the mirror. */
  readonly keyring?: string;
  readonly requireEmpty?: boolean;
  /** See `Recipe.asked`. */
  readonly cache?: boolean;
}

export async function bootstrap(root: Root, given: BootstrapOptions): Promise<void> {
  const { host, emulators } = root.workshop;
  const { suite, keyring } = given;
  const mirror = given.mirror ?? (await hostMirror(host)) ?? (await defaultMirror(suite));
  const components = given.components.flatMap((names) => names.split(/[, ]+/));
  const options = { ...given, mirror, components };
  if (keyring && !existsSync(keyring))
    throw new BuildError(`the keyring ${keyring} does not exist`, { key: "keyring" });
  const occupant = await firstOccupant(root, "/");
  if (occupant && options.requireEmpty) {
    throw new BuildError(`the target is not empty: it holds ${occupant}`, {
      hint: 'after unpack-rootfs, add "unless: rootfs_unpacked"; or set "require_empty_target: false"',
    });
  }
  const release = mirror ? await fetchRelease(host, mirror, suite) : undefined;
  const install = !occupant && suitsMmdebstrap(options, release) ? mmdebstrap : debootstrap;
  const inputs = {
    "the mirror": mirror,
    "the mirror's Release file": release,
    "the variant": options.variant,
    "the list of components": options.components,
    "the package list": options.include ?? [],
    "the bootstrap tool": install.name,
  };
  const title = `bootstrap ${suite} ${options.architecture}`;
  const recipe = {
    title,
    inputs,
    files: keyring ? [keyring] : [],
    asked: release === undefined ? false : options.cache,
  };

  await root.cached(recipe, async () => {
    await emulators.enable(options.architecture);
    await retrying(host, () => install(root, options)).catch((error: unknown) => {
      throw explain(error, options);
    });
    const cache = await root.workshop.cache();
    if (cache) await keepPackages(cache, await root.files.resolve(ARCHIVE));
    await root.files.write("/etc/hostname", `${NEUTRAL_NAME}\n`, { mode: 0o644 });
    await root.resolver.dropCopy();
  });
  await root.resolver.lendFromNowOn();
}

/** Empty mount points, and the directories that lead to them, do not count. */
async function firstOccupant(root: Root, path: string): Promise<string | undefined> {
  const mounted = mountsWithin(root.directory).map(
    (mount) => mount.path.slice(root.directory.length) || "/",
  );
  const volumes = root.tree.sites().map(({ directory }) => directory);
  for (const name of await root.files.list(path)) {
    const child = resolve(path, name);
    if (name === "lost+found") continue;
    if (!mounted.some((point) => isWithin(point, child))) return child;
    if (mounted.includes(child) && !volumes.includes(root.directory + child)) continue;
    const inside = await firstOccupant(root, child);
    if (inside) return inside;
  }
  return undefined;
}

function explain(error: unknown, { suite, keyring }: BootstrapOptions): unknown {
  if (!(error instanceof CommandError)) return error;
  const { output } = error;
  const text = output.join("\n");
  if (/No such script/.test(text)) {
    return new BuildError(`this host's debootstrap does not know the suite "${suite}"`, {
      output,
      hint: "check the name, or update debootstrap",
    });
  }
  if (/signed by unknown key|Invalid Release signature|NO_PUBKEY|Missing key/.test(text)) {
    return new BuildError(
      `${keyring ?? "this host's keyring"} lacks the key that signs "${suite}"`,
      {
        output,
        hint: "update the package debian-archive-keyring, or name the right file with the keyring key",
      },
    );
  }
  const unknown = /(?:Couldn't find these debs:|Unable to locate package) (.*)/.exec(text)?.[1];
  return unknown
    ? new BuildError(`no such package in "${suite}": ${unknown}`, { output, key: "include" })
    : explainApt(error);
}
