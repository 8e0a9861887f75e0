import { readFile, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import { ARCHIVE, keepPackages } from "../../cache/store/packages.js";
import { NEUTRAL_NAME } from "../../host/machine/namespace.js";
import { isWithin, mountsWithin } from "../../host/devices/mount-table.js";
import { CommandError } from "../../host/process/runner.js";
import { BuildError, ifPresent } from "../../report/errors.js";
import type { ImageFiles } from "../../files/files.js";
import { explainApt, explainLapse } from "../apt/apt-errors.js";
import { baseSource } from "../apt/base-source.js";
import type { BootstrapOptions } from "./bootstrap-options.js";
import { debootstrap } from "./debootstrap.js";
import { warnOfUnexcluded } from "./exclusions.js";
import { mmdebstrap, suitsMmdebstrap } from "./mmdebstrap.js";
import { fetchRelease, findHostMirror, findHostMirrorOf } from "../../network/release.js";
import { retrying } from "../../network/retry.js";
import { SOURCES_LIST } from "../../network/sources.js";
import { unlessSecret } from "../step-cache.js";
import { requireTools } from "../../host/machine/tools.js";
import { describeSuite, keyringTool, type Suite } from "../../network/suite.js";
import type { SystemParts } from "../parts.js";
import type { Host } from "../../host/host.js";
import { expiriesOf, toKeyring } from "../../network/keyring.js";
import { otherLists } from "../../network/lists.js";
import { lapsesOf } from "../../network/validity.js";

/** Installs a Debian base system, from the cache or with whichever tool suits. */
export async function bootstrap(parts: SystemParts, given: BootstrapOptions): Promise<void> {
  const { host, files, resolver, emulators, network, stepCache } = parts;
  const { suite } = given;
  const keyring = given.keyring && (await readableKeyring(host, given.keyring));
  const known = describeSuite(suite, given.architecture);
  const isChecked = given.checkSignature ?? true;
  // A lock's checksums take the place of a signature.
  if (!keyring && isChecked && !(network.isLocked && !parts.lock?.build.renewal))
    requireTools([keyringTool(known)]);
  const address = given.mirror ?? (await chooseMirror(parts, given, known));
  const mirror = address && (await network.use(address));
  const components = given.components.flatMap((names) => names.split(/[, ]+/));
  const excluded = (given.exclude ?? []).flatMap((names) => names.match(/[^,\s]+/g) ?? []);
  const exclude = [...new Set(excluded)].sort();
  const options = { ...given, keyring, mirror, components, exclude };
  const occupant = await firstOccupant(parts, "/");
  if (occupant && options.requireEmpty) {
    throw new BuildError(`the target is not empty: it holds ${occupant}`, {
      hint: 'after unpack-rootfs, add "unless: rootfs_unpacked"; or set "require_empty_target: false"',
    });
  }
  if (mirror) {
    const source = { ...options, mirror, keyring: keyring ?? known.keyring };
    await parts.lock?.expectBootstrap(source, options.architecture);
  }
  const release = mirror ? await fetchRelease(host, network, mirror, suite) : undefined;
  // A lock's Release file says nothing of the mirror that stand-ins come from.
  parts.standIns.comeFrom(options, network.isLocked ? undefined : release);
  const install = !occupant && suitsMmdebstrap(options, release) ? mmdebstrap : debootstrap;
  const keys = await ifPresent(readFile(keyring ?? known.keyring));
  const inputs = {
    "the mirror": mirror,
    "the mirror's Release file": release,
    "what has expired": lapsesOf(release ?? "", expiriesOf(keys ?? Buffer.of())),
    "the variant": options.variant,
    "the list of components": options.components,
    "the package list": options.include ?? [],
    ...(exclude.length > 0 && { "the list of excluded packages": exclude }),
    "the bootstrap tool": install.name,
    "the check of the signature": isChecked,
  };
  const title = `bootstrap ${suite} ${options.architecture}`;
  const recipe = {
    title,
    inputs,
    files: given.keyring ? [given.keyring] : [],
    asked: release === undefined ? false : options.cache,
    obstacle: async () => (network.isLocked ? undefined : otherLists(files, [release ?? ""])),
    // No package of Debian's own base system looks for the EFI system partition.
    ignoresEsp: /^Origin: Debian$/m.test(release ?? "") && !options.include?.length,
  };

  // A password that auth.conf cannot hold is still in the address, and so in the result.
  const credentials = /^\w+:\/\/[^/]*@/.exec(mirror ?? "")?.[0] ?? "";
  await stepCache.perform(unlessSecret(host, recipe, credentials), async () => {
    await emulators.enable(options.architecture);
    await retrying(host, () => install(parts, options)).catch((error: unknown) => {
      throw explain(error, given);
    });
    const cache = await parts.cache();
    if (cache) await keepPackages(cache, await files.resolve(ARCHIVE));
    await files.write("/etc/hostname", `${NEUTRAL_NAME}\n`, { mode: 0o644 });
    await resolver.dropCopy();
  });
  if (!given.mirror) parts.lock?.build.mode.noteDefault(await baseSource(files));
  await warnOfUnexcluded(host, files, exclude);
  await resolver.lendFromNowOn();
  if (given.mirror && mirror && given.mirror !== mirror)
    await nameMirror(files, mirror, given.mirror);
}

/** The path of a binary copy of a keyring, since the tools tell its format by its name, or read no other. */
async function readableKeyring(host: Host, path: string): Promise<string> {
  const contents = await ifPresent(readFile(path));
  if (!contents) throw new BuildError(`the keyring ${path} does not exist`, { key: "keyring" });
  const keyring = toKeyring(contents);
  if (typeof keyring === "string") return path;
  const copy = `${host.scratchPath("keyring")}.gpg`;
  await writeFile(copy, keyring, { mode: 0o644 });
  return copy;
}

/** The mirror for a step that names none. A lock's comes before the host's. */
async function chooseMirror(
  { host, network, lock }: SystemParts,
  { suite, architecture }: BootstrapOptions,
  { distribution, mirror: usual }: Suite,
): Promise<string | undefined> {
  const replay = lock?.build.replay;
  if (!replay) {
    const own =
      distribution === "debian"
        ? await findHostMirror(host, network)
        : await findHostMirrorOf(host, network, { distribution, suite, architecture });
    return own ?? usual;
  }
  const source = replay.contents.sources.find((other) => other.isDefault && other.suite === suite);
  if (!source) throw replay.lacks(`a default mirror for "${suite}"`);
  return source.uri;
}

/** A password that the spec itself put in the mirror's address is meant for the image's apt too. */
async function nameMirror(files: ImageFiles, used: string, given: string): Promise<void> {
  const [from = "", to = ""] = [used, given].map((address) => address.replace(/\/+$/, ""));
  const text = await files.read(SOURCES_LIST);
  if (text) await files.write(SOURCES_LIST, text.split(from).join(to));
}

/**
 * Finds a file that makes the target not empty. Empty mount points, and the directories that lead
 * to them, do not count.
 */
async function firstOccupant(parts: SystemParts, path: string): Promise<string | undefined> {
  const { files, tree } = parts;
  const mounted = mountsWithin(tree.directory).map(
    (mount) => mount.path.slice(tree.directory.length) || "/",
  );
  const volumes = tree.mountedVolumes().map(({ directory }) => directory);
  for (const name of await files.list(path)) {
    const child = resolve(path, name);
    if (name === "lost+found") continue;
    if (!mounted.some((point) => isWithin(point, child))) return child;
    if (mounted.includes(child) && !volumes.includes(tree.directory + child)) continue;
    const inside = await firstOccupant(parts, child);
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
  const lapse = explainLapse(output);
  if (lapse) return lapse;
  if (/signed by unknown key|Invalid Release signature|NO_PUBKEY|Missing key/.test(text)) {
    return new BuildError(
      `${keyring ?? "this host's keyring"} lacks the key that signs "${suite}"`,
      {
        output,
        hint: "update the keyring's package, such as debian-archive-keyring, or name the right file with the keyring key",
      },
    );
  }
  const unknown = /(?:Couldn't find these debs:|Unable to locate package) (.*)/.exec(text)?.[1];
  return unknown
    ? new BuildError(`no such package in "${suite}": ${unknown}`, { output, key: "include" })
    : explainApt(error);
}
