import { compressionByName } from "../../host/files/compression.js";
import { emulatorTools } from "../../host/emulation/needs.js";
import { speedUp, tool, type Tool } from "../../host/machine/tools.js";
import type { BootstrapOptions } from "./bootstrap-options.js";

export const DEBIAN_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

/** The tools that the host needs for `Root.bootstrap`. Return them from a step's `needs`. */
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
    speedUp("mmdebstrap"),
    speedUp("zstd"),
    tool("wget"),
    tool("gpgv"),
    ...(keyring ? [] : [keys]),
    ...emulatorTools(architecture),
  ];
}

/** The tools that the host needs to read and write a tarball of this name. */
export function tarballTools(path: string | undefined): Tool[] {
  const compression = path === undefined ? undefined : compressionByName(path);
  const faster = compression?.tool.name === "gzip" ? [speedUp("pigz")] : [];
  return path === undefined
    ? []
    : [tool("tar"), ...(compression ? [compression.tool] : []), ...faster];
}
