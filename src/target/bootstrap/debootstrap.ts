import { existsSync } from "node:fs";
import { chmod, copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { mayMakeDevices } from "../../host/machine/capabilities.js";
import { commandEnvironment, type Environment } from "../../host/process/environment.js";
import { CommandError } from "../../host/process/runner.js";
import type { BootstrapOptions } from "./bootstrap-options.js";
import { APT_HELPER } from "../../network/host-settings.js";
import { aptConfiguration, type Network } from "../../network/network.js";
import { withoutOutwardLinks } from "../../files/outward-links.js";
import { packageEnvironment } from "../chroot/package-environment.js";
import type { SystemParts } from "../parts.js";

/** Starts a command with /proc bound at $0. debootstrap would fail to mount one, and go on without. */
const BIND_PROC = [
  ...["unshare", "--mount", "sh", "-ec"],
  'mkdir -p "$0"; mount --rbind /proc "$0"; exec "$@"',
];

/** The variables with which debootstrap's calls of wget go to apt's client, which knows the network. */
async function throughApt(
  network: Network,
  settings: readonly string[],
  mirror = "",
): Promise<Environment> {
  if (!/^https?:/.test(mirror) || !existsSync(APT_HELPER)) return {};
  // The work directory may be mounted noexec, but this one is not.
  const directory = join(await network.privateDirectory(), "bin");
  await mkdir(directory, { recursive: true });
  await copyFile(new URL("../../network/wget.sh", import.meta.url), join(directory, "wget"));
  await chmod(join(directory, "wget"), 0o755);
  const [usual = "", own] = [(await network.helperEnvironment()).APT_CONFIG, `${directory}.conf`];
  await writeFile(own, (await readFile(usual, "utf8")) + aptConfiguration(settings));
  return {
    PATH: `${directory}:${commandEnvironment().PATH ?? ""}`,
    VMDB2_TS_APT_CONFIG: own,
  };
}

/** Installs a base system with debootstrap, which can do every suite, variant and mirror. */
export async function debootstrap(
  { host, files, network, chroot, standIns, lock }: SystemParts,
  options: BootstrapOptions,
): Promise<void> {
  const { variant, include = [], exclude = [], keyring, mirror } = options;
  const settings = (await lock?.bootstrapSettings()) ?? [];
  // The Release file is then made from the lock, whose checksums take the place of a signature.
  const isLocked = network.isLocked && /^https?:/.test(mirror ?? "");
  // Unless it is forced to check, debootstrap only warns of a keyring that is missing.
  const check = ["--force-check-gpg", ...(keyring ? [`--keyring=${resolve(keyring)}`] : [])];
  const command = [
    "debootstrap",
    `--arch=${options.architecture}`,
    `--components=${options.components.join(",")}`,
    ...(variant && variant !== "-" ? [`--variant=${variant}`] : []),
    ...(include.length > 0 ? [`--include=${include.join(",")}`] : []),
    ...(exclude.length > 0 ? [`--exclude=${exclude.join(",")}`] : []),
    ...(isLocked || options.checkSignature === false ? ["--no-check-gpg"] : check),
    ...[options.suite, files.directory, ...(mirror ? [mirror] : [])],
  ];
  const withProc = host.hasMaskedProc ? [...BIND_PROC, `${files.directory}/proc`] : [];
  // Each package is fetched, then unpacked, then configured.
  let [packages, done] = [0, 0];
  const onLine = (line: string): boolean => {
    if (/^I: Validating \S+ \S/.test(line)) packages++;
    if (/^I: (Unpacking|Configuring) \S+\.\.\.$/.test(line))
      host.progress({ label: "installing", done: ++done, total: packages * 2 });
    return false;
  };
  try {
    await withoutOutwardLinks(host, files.directory, async () => {
      const wrapped = await standIns.duringBootstrap(options.architecture, [
        ...withProc,
        ...command,
      ]);
      await host.run(network.confine(host.anonymous(wrapped)), {
        label: "debootstrap",
        onLine,
        env: {
          ...(await packageEnvironment(host)),
          ...(await chroot.packageEmulation(options.architecture)),
          ...(await throughApt(network, settings, mirror)),
          APT_CONFIG: undefined,
          TMPDIR: undefined,
          ...(!mayMakeDevices() && { container: "lxc" }),
        },
      });
    });
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    // The reason why a package failed is only in the log, which goes with the image.
    const log = ((await files.read("/debootstrap/debootstrap.log")) ?? "")
      .trim()
      .split("\n")
      .slice(-8);
    throw new CommandError(
      error.message,
      error.status,
      [...log, ...error.output.slice(-8)].filter(Boolean),
    );
  }
  await lock?.noteBootstrap();
}
