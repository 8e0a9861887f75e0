import { readFileSync } from "node:fs";
import { copyFile, mkdir, writeFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import {
  ARCHIVE,
  hasPackages,
  keepPackages,
  LEND_PACKAGES,
  LIST_DOWNLOADS,
} from "../../cache/store/packages.js";
import { fieldOf } from "../../host/files/control-field.js";
import { which } from "../../host/process/environment.js";
import { shellQuote } from "../../host/process/shell.js";
import type { BootstrapOptions } from "./bootstrap-options.js";
import { mmdebstrapCanExclude, variantPattern } from "./exclusions.js";
import { DEBIAN_KEYRING } from "../../network/suite.js";
import { aptConfiguration } from "../../network/network.js";
import { packageEnvironment } from "../chroot/package-environment.js";
import type { SystemParts } from "../parts.js";
import { APT_INDEXES } from "../../host/files/apt-paths.js";

const OLDEST_VERSION = "1.3";
const PIN = "/etc/apt/preferences.d/vmdb2-ts";
const NETWORK_LINK = "/etc/apt/apt.conf.d/99network";

/** What mmdebstrap and its apt leave that debootstrap does not. */
const LEFTOVERS = [
  PIN,
  NETWORK_LINK,
  "/etc/apt/apt.conf.d/99mmdebstrap",
  "/etc/dpkg/dpkg.cfg.d/99mmdebstrap",
  "/var/lib/apt/extended_states",
  "/var/lib/dpkg/arch",
  ...["eipp.log.xz", "history.log", "term.log"].map((name) => `/var/log/apt/${name}`),
  ...APT_INDEXES,
];

const SET_UP = fileURLToPath(new URL("mmdebstrap-set-up.sh", import.meta.url));
const MERGE_USR = fileURLToPath(new URL("merge-usr.sh", import.meta.url));
const AWAIT_PACKAGES = fileURLToPath(new URL("await-packages.sh", import.meta.url));
/** The first of these lines shows that the essential packages have been fetched. */
const HAS_ESSENTIALS = /^I: extracting archives|^vmdb2-ts: waiting for the other packages/;

/** Whether mmdebstrap, which is twice as fast, gives what debootstrap would. */
export function suitsMmdebstrap(options: BootstrapOptions, release = ""): boolean {
  const { mirror = "", variant = "-", components } = options;
  const field = (name: string): string => fieldOf(release, name);
  const program = which("mmdebstrap");
  const [, version = "0"] =
    (program && /\$VERSION = '(\d+\.\d+)/.exec(readFileSync(program, "utf8"))) || [];
  return (
    version.localeCompare(OLDEST_VERSION, "en", { numeric: true }) >= 0 &&
    options.checkSignature !== false &&
    /^https?:\S+$/.test(mirror) &&
    ["-", "minbase"].includes(variant) &&
    mmdebstrapCanExclude(options.exclude ?? []) &&
    field("Origin") === "Debian" &&
    // Testing and unstable have no version.
    !(parseInt(field("Version")) < 11) &&
    components.every((name) => field("Components").split(" ").includes(name))
  );
}

/** Installs a base system with mmdebstrap, and removes what debootstrap would not have left. */
export async function mmdebstrap(parts: SystemParts, options: BootstrapOptions): Promise<void> {
  const { host, files, tree, network, chroot } = parts;
  const { suite, mirror = "", variant, components, exclude = [] } = options;
  const cache = await parts.cache();
  const include = [
    ...(options.include ?? []).flatMap((name) => name.split(",")),
    ...(mirror.startsWith("https:") ? ["ca-certificates"] : []),
  ].filter((name) => !exclude.includes(name));
  const pattern = variantPattern(options);
  // mmdebstrap has no way to exclude, so the variant is then spelt out as a pattern.
  const selection =
    exclude.length > 0
      ? ["--variant=essential", `--include=${pattern}`]
      : [`--variant=${variant === "minbase" ? "minbase" : "debootstrap"}`];

  // mmdebstrap cannot resume an attempt that failed, so that attempt's files are removed first.
  if (await files.exists("/var/lib/dpkg"))
    await tree.run(["find", ".", "!", "-type", "d", "!", "-name", "*.deb", "-delete"]);

  const keys = host.scratchPath("keys");
  const { keyring = DEBIAN_KEYRING } = options;
  await mkdir(keys);
  await copyFile(keyring, `${keys}/mirror.${keyring.endsWith(".asc") ? "asc" : "gpg"}`);
  await files.write(
    "/etc/apt/apt.conf.d/99mmdebstrap",
    aptConfiguration([
      "Acquire::Retries=2",
      `Dir::Etc::Trusted=${keys}/none`,
      `Dir::Etc::TrustedParts=${keys}`,
      ...((await parts.lock?.bootstrapSettings()) ?? []),
    ]),
  );
  // mmdebstrap's apt runs on the host, so a link lets it read passwords that stay off the volume.
  await files.symlink(await network.configurationFile(), NETWORK_LINK);
  // Keep usrmerge out: it would pull in Perl, and /usr is already merged.
  await files.write(PIN, "Package: usrmerge\nPin: version *\nPin-Priority: -1\n");

  const wanted = ["?essential", pattern, "apt", ...include];
  const lending =
    cache && (await hasPackages(cache))
      ? [LEND_PACKAGES, cache.directory.path, ...LIST_DOWNLOADS, ...wanted]
      : [];
  const fetchedMark = host.scratchPath("fetched");
  const skipped = [
    "check/empty",
    "check/qemu",
    "check/signed-by",
    "essential/unlink",
    "cleanup/apt",
    "cleanup/reproducible",
  ];
  const command = [
    ...["mmdebstrap", "--mode=root", "--format=directory", "--verbose"],
    `--architectures=${options.architecture}`,
    ...selection,
    `--include=${["apt", ...include].join(",")}`,
    `--skip=${skipped.join(",")}`,
    "--dpkgopt=force-unsafe-io",
    `--setup-hook=${hook(SET_UP, lending)}`,
    `--extract-hook=${hook(MERGE_USR, [])}`,
    `--essential-hook=${hook(AWAIT_PACKAGES, [fetchedMark])}`,
    ...[suite, tree.directory, "-"],
  ];
  let [fetched, done] = [0, 0];
  let fetching: Promise<void> | undefined;
  const onLine = (line: string): boolean => {
    if (HAS_ESSENTIALS.test(line)) {
      fetching ??= parts.installs
        .duringBootstrap(options.architecture, wanted)
        .then(() => writeFile(fetchedMark, ""))
        .catch(host.abort);
    }
    fetched += Number(/^\d+ upgraded, (\d+) newly/.exec(line)?.[1] ?? 0);
    if (/^(Unpacking|Setting up) /.test(line))
      host.progress({
        label: "installing",
        done: ++done,
        total: 2 * Math.max(fetched, variant === "minbase" ? 90 : 150),
      });
    return false;
  };
  const wrapped = await parts.standIns.duringBootstrap(options.architecture, command);
  await host.run(network.confine(tree.bare(host.anonymous(wrapped))), {
    label: "mmdebstrap",
    // The address may hold a password, so it is in no argument.
    input: `deb ${mirror.replace(/\/$/, "")} ${suite} ${components.join(" ")}\n`,
    env: {
      ...(await packageEnvironment(host)),
      ...(await chroot.packageEmulation(options.architecture)),
      TMPDIR: undefined,
      TZ: undefined,
    },
    onLine,
  });

  await parts.lock?.noteBootstrap();
  if (cache) await keepPackages(cache, await files.resolve(ARCHIVE));
  const packages = (await files.list(ARCHIVE)).filter((name) => name.endsWith(".deb"));
  for (const path of [...LEFTOVERS, ...packages.map((name) => `${ARCHIVE}/${name}`)])
    await files.remove(path);
}

/** A hook's command line. mmdebstrap runs it in a shell, with the target as $1. */
function hook(script: string, values: readonly string[]): string {
  return ["sh", shellQuote(script), '"$1"', ...values.map(shellQuote)].join(" ");
}
