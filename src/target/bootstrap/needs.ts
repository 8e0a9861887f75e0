import { existsSync } from "node:fs";
import { compressionByName } from "../../host/files/compression.js";
import { emulatorTools } from "../../host/emulation/needs.js";
import { speedUp, tool, type Tool } from "../../host/machine/tools.js";
import type { BootstrapOptions } from "./bootstrap-options.js";
import { describeSuite, keyringTool } from "../../network/suite.js";
import { APT_HELPER } from "../../network/host-settings.js";

/**
 * The tools that the host needs for `Root.bootstrap`. Return them from a step's `needs`. Without
 * `suite`, the keyring is taken to be Debian's.
 */
export function bootstrapTools({
  architecture,
  keyring,
  suite = "sid",
  checkSignature = true,
}: Pick<BootstrapOptions, "architecture"> & Partial<BootstrapOptions>): Tool[] {
  return [
    tool("debootstrap"),
    speedUp("mmdebstrap"),
    speedUp("zstd"),
    ...(existsSync(APT_HELPER) ? [] : [tool("wget")]),
    tool("gpgv"),
    ...(keyring || !checkSignature ? [] : [keyringTool(describeSuite(suite, architecture))]),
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
