import type { BootstrapOptions } from "./bootstrap-options.js";
import type { Host } from "../../host/host.js";
import { isInstalled } from "../../host/files/dpkg-status.js";
import type { ImageFiles } from "../../files/files.js";

/** What mmdebstrap always installs: apt, and what is essential in some Debian since 11. */
const UNAVOIDABLE = [
  ...["apt", "base-files", "base-passwd", "bash", "bsdutils", "coreutils", "dash", "debianutils"],
  ...["diffutils", "dpkg", "findutils", "grep", "gzip", "hostname", "init-system-helpers"],
  ...["libc-bin", "login", "ncurses-base", "ncurses-bin", "perl-base", "sed", "sysvinit-utils"],
  ...["tar", "util-linux"],
];

/** Whether mmdebstrap can leave these out. Only a plain name is safe in an apt pattern. */
export function mmdebstrapCanExclude(names: readonly string[]): boolean {
  return names.every((name) => /^[a-z0-9][a-z0-9+.-]*$/.test(name) && !UNAVOIDABLE.includes(name));
}

/** An apt pattern for the packages that a variant adds to the essential ones, less `exclude`. */
export function variantPattern({ variant, architecture, exclude = [] }: BootstrapOptions): string {
  const terms = [
    `?architecture(${architecture})`,
    variant === "minbase" ? "?priority(required)" : "?or(?priority(required),?priority(important))",
    "?not(?essential)",
    ...exclude.map((name) => `?not(?exact-name(${name}))`),
  ];
  return `?narrow(${terms.join(",")})`;
}

/** Both tools install an excluded package in silence if another depends on it. */
export async function warnOfUnexcluded(
  host: Host,
  files: ImageFiles,
  names: readonly string[],
): Promise<void> {
  for (const name of names)
    if (await isInstalled(files, name))
      host.warn(
        `${name} is installed in spite of "exclude"`,
        "another package depends on it; exclude that one too",
      );
}
