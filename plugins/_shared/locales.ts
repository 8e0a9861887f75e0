import type { ImageFiles } from "vmdb2-ts";

export const WANTED = "/etc/locale.gen";
export const SETTINGS = "/etc/locale.conf";
export const OLD_SETTINGS = "/etc/default/locale";

/** The locales that the system generates or is set to use. */
export async function localesInUse(files: ImageFiles): Promise<string[]> {
  const texts = await Promise.all([SETTINGS, OLD_SETTINGS].map((path) => files.read(path)));
  const chosen = texts.join("\n").match(/(?<=^\s*(?:LANG|LANGUAGE|LC_\w+)=["']?)[\w.@:-]+/gm) ?? [];
  const generated = (await files.read(WANTED))?.match(/^[a-z]\S*/gm) ?? [];
  return [...chosen.flatMap((value) => value.split(":")), ...generated];
}
