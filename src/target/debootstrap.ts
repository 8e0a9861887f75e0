import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { mayMakeDevices } from "../host/capabilities.js";
import { which } from "../host/environment.js";
import { hostProxy } from "../host/mirror.js";
import { CommandError } from "../host/runner.js";
import { ifPresent } from "../report/errors.js";
import type { BootstrapOptions } from "./bootstrap.js";
import { withoutOutwardLinks } from "./outward-links.js";
import type { Root } from "./root.js";

const SCRIPTS = "/usr/share/debootstrap/scripts";

/** The mirror that debootstrap would choose for a suite of Debian's. */
export async function defaultMirror(suite: string): Promise<string | undefined> {
  const [program, script] = await Promise.all(
    [which("debootstrap") ?? "", resolve(SCRIPTS, suite)].map((path) =>
      ifPresent(readFile(path, "utf8")),
    ),
  );
  if (script === undefined || script.includes("default_mirror")) return undefined;
  return /^DEF_MIRROR="(http[^"$]+)"$/m.exec(program ?? "")?.[1];
}

export async function debootstrap(root: Root, options: BootstrapOptions): Promise<void> {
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
    await withoutOutwardLinks(host, root.directory, async () => {
      await host.run(host.anonymous(command), {
        label: "debootstrap",
        onLine,
        env: {
          ...(await hostProxy(host)),
          TMPDIR: undefined,
          ...(!mayMakeDevices() && { container: "lxc" }),
        },
      });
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
