import { existsSync, mkdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { plan } from "vmdb2-ts";
import { defaultCacheDirectory } from "../../src/cache/store/directory.js";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { toData } from "../../src/spec/node.js";
import { expect, sh, diskSteps } from "../support/index.js";

/** Rootfs tarballs are kept here between runs. */
const TARBALLS = "/var/tmp/vmdb2-ts-slow";
/** The caller's own, which the smoke suite fills too. */
export const CACHE = defaultCacheDirectory();

/** The files that hold a volume's id or the machine's, or the time of the build. */
export const BUILD_SPECIFIC =
  /^\/(etc\/(fstab|machine-id|grub\.d\/01_renew_loader)|boot\/grub\/(grub\.cfg|[\w-]+\/(load\.cfg|core\.\w+|grub\.efi))|boot\/initrd\.img-.*|var\/lib\/dbus\/machine-id|var\/cache\/(ldconfig\/aux-cache|apt\/\w+\.bin)|var\/log\/.*\.log(\.xz)?)$/;

export const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** An example's steps, with those that it includes. */
export async function stepsOf(example) {
  const { steps } = await plan({ spec: inCheckout(`examples/${example}`), output: "test.img" });
  return steps.map(({ node }) => toData(node));
}

export function install(...packages) {
  sh(`'${inCheckout("scripts/install-packages")}' ${packages.join(" ")}`);
}

export function tarball(name) {
  mkdirSync(TARBALLS, { recursive: true });
  return `${TARBALLS}/${name}.tar.zst`;
}

/** Builds test.img in the sandbox. */
export async function buildSpec(box, spec, ...values) {
  const { status, stdout, stderr } = await box.run([
    "--install-deps",
    `--cache-dir=${CACHE}`,
    "--output",
    "test.img",
    ...values,
    spec,
  ]);
  expect(status, `${stdout}\n${stderr}`).toBe(0);
  return stdout;
}

/** The tarball of the examples' usual system, which is built if need be. */
export async function baseTarball(box) {
  const path = tarball("base");
  const steps = [
    ...diskSteps({ size: "3G" }),
    { include: inCheckout("examples/common/debian.vmdb") },
  ];
  if (!existsSync(path)) await buildSpec(box, box.spec(steps), "--rootfs-tarball", path);
  return path;
}

/** Boots an image, runs a script that must succeed, and returns its output. */
export async function inGuest(box, script, { image = "test.img", flags = [] } = {}) {
  const { status, stdout, stderr } = await box.run([
    "boot",
    image,
    "--install-deps",
    "--timeout",
    "1800",
    ...flags,
    "--run",
    `set -e\n${script}`,
  ]);
  expect(status, `${stdout}\n${stderr}`).toBe(0);
  return stdout;
}

/** Lets `apt-get -c apt.conf`, in the sandbox, download the packages of a suite. */
export async function useSuite(box, suite, architecture) {
  const keyring = "/usr/share/keyrings/debian-archive-keyring.gpg";
  box.write(
    "sources.list",
    `deb [signed-by=${keyring}] ${await hostMirror(new Runner())} ${suite} main\n`,
  );
  box.write(
    "apt.conf",
    `Dir::Etc::SourceList "${box.path("sources.list")}"; Dir::Etc::SourceParts "/dev/null";
    Dir::State::Lists "${box.path("lists")}"; Dir::State::status "/dev/null"; Dir::Cache "${box.directory}";
    APT::Architecture "${architecture}"; APT::Architectures "${architecture}"; Acquire::Languages "none";
    APT::Sandbox::User "root";`,
  );
  sh("mkdir -p lists/partial; apt-get -c apt.conf update", box.directory);
}
