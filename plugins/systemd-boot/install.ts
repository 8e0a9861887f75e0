import { BuildError, type ImageFiles, type Root } from "vmdb2-ts";
import { NO_UKIFY } from "./check.js";
import { chooseToken } from "./entries.js";

const INSTALL_CONF = "/etc/kernel/install.conf";
const UKIFY_PLUGIN = "/usr/lib/kernel/install.d/60-ukify.install";

interface Choices {
  /** Where the ESP is mounted. */
  readonly esp: string;
  readonly uki: boolean;
  readonly timeout: number;
}

export async function installPackages(root: Root, uki: boolean): Promise<void> {
  const { files, apt } = root;
  // The package would make an entry for each kernel at once, which is done at the end anyway.
  await setOptions(files, INSTALL_CONF, "=", { layout: "other" });
  // With systemd-boot-efi named, apt does not pick the loader that Debian signs for shim.
  const packages = (await apt.isInstalled("systemd-boot"))
    ? []
    : ["systemd-boot", "systemd-boot-efi", "systemd"];
  // A UKI's stub is in this package, which a script's install of systemd-boot may have left out.
  if (uki && packages.length === 0 && !(await apt.isInstalled("systemd-boot-efi")))
    packages.push("systemd-boot-efi");
  if (uki && !(await files.exists(UKIFY_PLUGIN))) {
    await apt.update();
    const { stdout } = await root.run(["apt-cache", "policy", "systemd-ukify"], { capture: true });
    if (!/Candidate: \d/.test(stdout))
      throw new BuildError(NO_UKIFY.message, { key: "uki", hint: NO_UKIFY.hint });
    packages.push("systemd-ukify");
  }
  if (packages.length > 0) await apt.install(packages, { recommends: false });
}

/** Puts the loader on the ESP, and sets kernel-install up for all later kernels. */
export async function installLoader(root: Root, { esp, uki, timeout }: Choices): Promise<void> {
  const { files } = root;
  await chooseToken(files, esp);
  await setOptions(
    files,
    INSTALL_CONF,
    "=",
    uki ? { layout: "uki", uki_generator: "ukify" } : { layout: "bls" },
  );
  const { status } = await root.run(["bootctl", "is-installed", "--quiet"], { mayFail: true });
  if (status !== 0) await root.run(["bootctl", "install", "--no-variables"]);
  await setOptions(files, `${esp}/loader/loader.conf`, " ", {
    timeout: timeout < 0 ? "menu-force" : String(timeout),
  });
}

/** Sets options in a file that has one on each line, and keeps its other lines. */
async function setOptions(
  files: ImageFiles,
  path: string,
  separator: string,
  options: Readonly<Record<string, string>>,
): Promise<void> {
  const others = ((await files.read(path)) ?? "")
    .split("\n")
    .filter((line) => line && !Object.hasOwn(options, /^\s*(\w*)/.exec(line)?.[1] ?? ""));
  const ours = Object.entries(options).map(([name, value]) => name + separator + value);
  await files.write(path, `${[...others, ...ours].join("\n")}\n`);
}
