import type { ImageFiles } from "./files.js";

export const ARCHIVE = "/var/cache/apt/archives";
export const APT_OPTIONS_PATH = "/etc/apt/apt.conf.d/99vmdb2-ts";

/** Settings written as NAME=VALUE, in the syntax of apt.conf, which cannot hold a quote or a newline. */
export function aptConfiguration(settings: readonly string[]): string {
  return settings.map((setting) => `${setting.replace("=", ' "')}";\n`).join("");
}

/** A file, unlike arguments, also reaches the apt that a script starts. */
export async function lendAptOptions(
  files: ImageFiles,
  settings: readonly string[],
): Promise<void> {
  if (settings.length > 0 && (await files.exists("/etc/apt")))
    await files.write(APT_OPTIONS_PATH, aptConfiguration(settings));
}
