import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { emulatorTools } from "../host/emulator.js";
import { NEUTRAL_NAME } from "../host/host.js";
import { hostMirror, hostProxy } from "../host/mirror.js";
import { isWithin, mountsWithin } from "../host/mount-table.js";
import { CommandError } from "../host/runner.js";
import { tool, type Tool } from "../host/tools.js";
import { BuildError } from "../report/errors.js";
import { retrying } from "./downloads.js";
import { withoutOutwardLinks } from "./outward-links.js";
import { fetchRelease } from "./release.js";
import type { Root } from "./root.js";

const DEBIAN_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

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
}

/** What the host needs for `Root.bootstrap`. */
export function bootstrapTools({
  architecture,
  keyring,
}: Pick<BootstrapOptions, "architecture" | "keyring">): Tool[] {
  const keys = {
    name: "Debian's keyring",
    package: "debian-archive-keyring",
    files: [DEBIAN_KEYRING],
  };
  return [
    tool("debootstrap"),
    tool("wget"),
    tool("gpgv"),
    ...(keyring ? [] : [keys]),
    ...emulatorTools(architecture),
  ];
}

export async function bootstrap(root: Root, given: BootstrapOptions): Promise<void> {
  const { host, emulators } = root.workshop;
  const options = { ...given, mirror: given.mirror ?? (await hostMirror(host)) };
  const { suite, mirror, keyring } = options;
  if (keyring && !existsSync(keyring))
    throw new BuildError(`the keyring ${keyring} does not exist`, { key: "keyring" });
  const occupant = options.requireEmpty ? await firstOccupant(root, "/") : undefined;
  if (occupant) {
    throw new BuildError(`the target is not empty: it holds ${occupant}`, {
      hint: 'after unpack-rootfs, add "unless: rootfs_unpacked"; or set "require_empty_target: false"',
    });
  }
  if (mirror) await fetchRelease(host, mirror, suite);

  await emulators.enable(options.architecture);
  await withoutOutwardLinks(host, root.directory, () =>
    retrying(host, () => debootstrap(root, options)).catch((error: unknown) => {
      throw explain(error, options);
    }),
  );
  await root.files.write("/etc/hostname", `${NEUTRAL_NAME}\n`);
  await root.resolver.replaceCopy();
}

async function debootstrap(root: Root, options: BootstrapOptions): Promise<void> {
  const { host } = root.workshop;
  const { variant, include = [], keyring, mirror } = options;
  const command = [
    "debootstrap",
    `--arch=${options.architecture}`,
    `--components=${options.components.join(",")}`,
    ...(variant && variant !== "-" ? [`--variant=${variant}`] : []),
    ...(include.length > 0 ? [`--include=${include.join(",")}`] : []),
    ...(keyring ? [`--keyring=${resolve(keyring)}`] : []),
    ...[options.suite, root.directory, ...(mirror ? [mirror] : [])],
  ];
  // Each package is fetched, then unpacked, then configured.
  let [packages, done] = [0, 0];
  const onLine = (line: string): boolean => {
    if (/^I: Validating \S+ \S/.test(line)) packages++;
    if (/^I: (Unpacking|Configuring) \S+\.\.\.$/.test(line))
      host.progress({ label: "installing", done: ++done, total: packages * 2 });
    if (line.startsWith("W: Cannot check Release signature"))
      host.warn("the mirror's signature was not checked", "name its keyring with the keyring key");
    return false;
  };
  try {
    await host.run(host.anonymous(command), {
      label: "debootstrap",
      onLine,
      env: { ...(await hostProxy(host)), TMPDIR: undefined },
    });
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    // The reason why a package failed is only in the log, which goes with the image.
    const log = ((await root.files.read("/debootstrap/debootstrap.log")) ?? "")
      .trim()
      .split("\n")
      .slice(-8);
    throw new CommandError(
      error.message,
      error.status,
      [...log, ...error.output.slice(-8)].filter(Boolean),
    );
  }
}

/** Empty mount points, and the directories that lead to them, do not count. */
async function firstOccupant(root: Root, path: string): Promise<string | undefined> {
  const mounted = mountsWithin(root.directory).map(
    (mount) => mount.path.slice(root.directory.length) || "/",
  );
  const volumes = root.workshop.volumeDirectories();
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
  if (/signed by unknown key|Invalid Release signature|NO_PUBKEY/.test(text)) {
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
    : error;
}
