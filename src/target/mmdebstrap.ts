import { readFileSync } from "node:fs";
import { copyFile, mkdir } from "node:fs/promises";
import { keepPackages, LEND_PACKAGES, LIST_DOWNLOADS } from "../cache/packages.js";
import { which } from "../host/environment.js";
import { hostProxy } from "../host/mirror.js";
import { ARCHIVE, aptConfiguration } from "./apt-settings.js";
import type { BootstrapOptions } from "./bootstrap.js";
import { KernelHooks, SHIMMED_PATH } from "./kernel-hooks.js";
import { DEBIAN_KEYRING } from "./needs.js";
import type { Root } from "./root.js";

const OLDEST = "1.3";
const PIN = "/etc/apt/preferences.d/vmdb2-ts";

/** What mmdebstrap and its apt leave that debootstrap does not. */
const LEFTOVERS = [
  PIN,
  "/etc/apt/apt.conf.d/99mmdebstrap",
  "/etc/dpkg/dpkg.cfg.d/99mmdebstrap",
  "/var/lib/apt/extended_states",
  "/var/lib/dpkg/arch",
  ...["eipp.log.xz", "history.log", "term.log"].map((name) => `/var/log/apt/${name}`),
  ...["pkgcache.bin", "srcpkgcache.bin"].map((name) => `/var/cache/apt/${name}`),
];

/** Fetches the lists that the image's own apt will want, and takes what it can from the cache. */
const SET_UP = `export APT_CONFIG="$MMDEBSTRAP_APT_CONFIG"; root=$1; cd "$root"
apt-get update --error-on=any -o Acquire::Languages=en
[ -n "$PACKAGE_CACHE" ] || exit 0
mkdir -p ".${ARCHIVE}"; set -- "$PACKAGE_CACHE" ".${ARCHIVE}"
apt-get install ${LIST_DOWNLOADS.join(" ")} $PACKAGES 2>/dev/null | ${LEND_PACKAGES}`;

/** Before Debian 13 it is the bootstrap tool that merges /usr. */
const MERGE_USR = `cd "$1"
for name in bin sbin lib lib32 lib64 libo32 libx32; do
  [ -d $name ] && [ ! -L $name ] || continue
  mkdir -p usr/$name; cp -al $name/. usr/$name; rm -r --one-file-system $name; ln -s usr/$name $name
done`;

/** Whether mmdebstrap, which is twice as fast, gives what debootstrap would. */
export function suitsMmdebstrap(options: BootstrapOptions, release = ""): boolean {
  const { mirror = "", variant = "-", components } = options;
  const field = (name: string): string =>
    new RegExp(`^${name}: (.*)`, "m").exec(release)?.[1] ?? "";
  const program = which("mmdebstrap");
  const [, version = "0"] =
    (program && /\$VERSION = '(\d+\.\d+)/.exec(readFileSync(program, "utf8"))) || [];
  return (
    version.localeCompare(OLDEST, "en", { numeric: true }) >= 0 &&
    /^https?:\S+$/.test(mirror) &&
    ["-", "minbase"].includes(variant) &&
    field("Origin") === "Debian" &&
    // Testing and unstable have no version.
    !(parseInt(field("Version")) < 11) &&
    components.every((name) => field("Components").split(" ").includes(name))
  );
}

export async function mmdebstrap(root: Root, options: BootstrapOptions): Promise<void> {
  const { files } = root;
  const { host, aptOptions } = root.workshop;
  const { suite, mirror = "", variant, components } = options;
  const cache = await root.workshop.cache();
  const include = [
    ...(options.include ?? []).flatMap((name) => name.split(",")),
    ...(mirror.startsWith("https:") ? ["ca-certificates"] : []),
  ];
  const priorities = [
    "?essential",
    "?priority(required)",
    ...(variant === "minbase" ? [] : ["?priority(important)"]),
  ];

  // It cannot go on where an attempt left off. The target was empty before that.
  if (await files.exists("/var/lib/dpkg"))
    await root.tree.run(["find", ".", "!", "-type", "d", "!", "-name", "*.deb", "-delete"]);

  const keys = host.scratchPath("keys");
  const { keyring = DEBIAN_KEYRING } = options;
  await mkdir(keys);
  await copyFile(keyring, `${keys}/mirror.${keyring.endsWith(".asc") ? "asc" : "gpg"}`);
  await files.write(
    "/etc/apt/apt.conf.d/99mmdebstrap",
    aptConfiguration([
      SHIMMED_PATH,
      "Acquire::Retries=2",
      `Dir::Etc::Trusted=${keys}/none`,
      `Dir::Etc::TrustedParts=${keys}`,
      ...aptOptions,
    ]),
  );
  // Otherwise it comes with a Perl, to merge what is merged already.
  await files.write(PIN, "Package: usrmerge\nPin: version *\nPin-Priority: -1\n");
  const hooks = new KernelHooks(root);
  await hooks.postpone();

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
    `--variant=${variant === "minbase" ? "minbase" : "debootstrap"}`,
    `--include=${["apt", ...include].join(",")}`,
    `--skip=${skipped.join(",")}`,
    "--dpkgopt=force-unsafe-io",
    `--setup-hook=set -ef; ${SET_UP}`,
    `--extract-hook=set -e; ${MERGE_USR}`,
    ...[suite, root.directory, "-"],
  ];
  let [fetched, done] = [0, 0];
  const onLine = (line: string): boolean => {
    fetched += Number(/^\d+ upgraded, (\d+) newly/.exec(line)?.[1] ?? 0);
    if (/^(Unpacking|Setting up) /.test(line))
      host.progress({
        label: "installing",
        done: ++done,
        total: 2 * Math.max(fetched, variant === "minbase" ? 90 : 150),
      });
    return false;
  };
  await host.run(root.tree.bare(host.anonymous(command)), {
    label: "mmdebstrap",
    // The address may hold a password, so it is in no argument.
    input: `deb ${mirror.replace(/\/$/, "")} ${suite} ${components.join(" ")}\n`,
    env: {
      ...(await hostProxy(host)),
      TMPDIR: undefined,
      TZ: undefined,
      PACKAGE_CACHE: cache?.directory.path ?? "",
      PACKAGES: [...priorities, "apt", ...include].join(" "),
    },
    onLine,
  });

  if (cache) await keepPackages(cache, await files.resolve(ARCHIVE));
  const packages = (await files.list(ARCHIVE)).filter((name) => name.endsWith(".deb"));
  for (const path of [...LEFTOVERS, ...packages.map((name) => `${ARCHIVE}/${name}`)])
    await files.remove(path);
  await hooks.catchUp();
}
