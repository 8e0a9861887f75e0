import type { ImageFiles, Mount, Volume } from "vmdb2-ts";

export const MENU = "/boot/grub/grub.cfg";
const LUKS_MODULES = ["cryptodisk", "luks2", "gcry_rijndael", "gcry_sha256"];

/** What GRUB must load and run before it can read a volume. For a partition, that is nothing. */
export interface Opening {
  readonly modules: readonly string[];
  readonly commands: readonly string[];
}

/** GRUB's tools ask device-mapper for this, so in a staged build they take any volume for a partition. */
export async function openingOf(volume: Volume): Promise<Opening> {
  const modules = new Set<string>();
  const unlocking = new Set<string>();
  for (const layer of volume.stack().reverse()) {
    const container = layer.luksContainer();
    if (layer.mapping) for (const name of container ? LUKS_MODULES : ["lvm"]) modules.add(name);
    // GRUB 2.06 takes the UUID only without its hyphens.
    if (container)
      unlocking.add(`cryptomount -u ${(await container.filesystem()).uuid.replaceAll("-", "")}`);
  }
  const loading = [...modules].map((name) => `insmod ${name}`);
  return { modules: [...modules], commands: [...loading, ...unlocking] };
}

/**
 * The option with which grub-install makes the loader run these commands first. It has none for
 * that purpose, but writes this one's value between quotes at the top of the loader's script.
 */
export function earlyCommandsOption(commands: readonly string[]): string {
  return `--debug-image='\n${commands.join("\n")}\nset debug='`;
}

/** Adds to the menu what update-grub would have written, had it seen the LUKS and logical volumes. */
export async function completeMenu(files: ImageFiles, mounts: readonly Mount[]): Promise<void> {
  if (!mounts.some(({ volume }) => volume.mapping)) return;
  let menu = await files.read(MENU);
  if (menu === undefined) return;
  for (const volume of new Set(mounts.map((mount) => mount.volume))) {
    const { uuid } = await volume.filesystem();
    if (!volume.mapping || !uuid) continue;
    const { modules, commands } = await openingOf(volume);
    const search = new RegExp(`^([ \\t]*)search .* ${uuid}$`, "gm");
    menu = menu.replace(search, (line, indent: string) =>
      [...commands.map((command) => indent + command), line].join("\n"),
    );
    // Older initramfs scripts activate a logical volume only if they are given its name.
    if (modules.includes("lvm"))
      menu = menu.replaceAll(` root=UUID=${uuid}`, ` root=/dev/mapper/${volume.mapping.name}`);
  }
  await files.write(MENU, menu);
}
