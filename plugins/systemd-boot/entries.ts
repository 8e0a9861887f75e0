import { BuildError, type ImageFiles, type Root } from "vmdb2-ts";
import { withCachedDepmod } from "./depmod.js";

/** This file holds the word with which the names of the system's entries start. */
const TOKEN = "/etc/kernel/entry-token";
const DIRECTORIES = { uki: "EFI/Linux", plain: "loader/entries" };
const MACHINE_ID = /^[\da-f]{32}$/;

/**
 * Has kernel-install make the entry or the UKI of each kernel afresh, as it will at an upgrade.
 * Returns their paths.
 */
export async function writeEntries(
  root: Root,
  esp: string,
  { uki, shortCuts }: { uki: boolean; shortCuts: boolean },
): Promise<string[]> {
  const { files } = root;
  const kernels = await root.initramfs.kernels();
  if (kernels.length === 0)
    throw new BuildError("the image has no kernel in /boot for systemd-boot to start", {
      hint: "install one, such as linux-image-amd64",
    });
  const token = await readToken(files);
  const directory = `${esp}/${DIRECTORIES[uki ? "uki" : "plain"]}`;
  const paths = [];
  for (const { version, path } of kernels) {
    const isOwn = (name: string): boolean =>
      name.replace(/(\+[\d-]+)?\.(efi|conf)$/, "") === `${token}-${version}`;
    // An earlier entry, of either kind, must not pass for the new one or be offered beside it.
    await removeEntries(files, esp, `${token}/${version}`, isOwn);
    const install = () =>
      root.run(["kernel-install", "add", version, path], {
        kernelFilesystems: true,
        env: { BOOT_ROOT: esp, PYTHONDONTWRITEBYTECODE: "1" },
      });
    await (shortCuts ? withCachedDepmod(root, version, install) : install());
    const made = (await files.list(directory)).filter(isOwn);
    if (made.length === 0)
      throw new BuildError(`kernel-install put nothing for Linux ${version} into ${directory}`, {
        hint: "look for a step that changes /etc/kernel/install.conf or /etc/kernel/install.d",
      });
    paths.push(...made.map((name) => `${directory}/${name}`));
  }
  return paths;
}

/** Names the entries after the system. By default they have the machine-id, which each copy changes. */
export async function chooseToken(files: ImageFiles, esp: string): Promise<void> {
  const chosen = await readToken(files);
  if (chosen && !MACHINE_ID.test(chosen)) return;
  const earlier = chosen || ((await files.read("/etc/machine-id"))?.trim() ?? "");
  if (MACHINE_ID.test(earlier))
    await removeEntries(files, esp, earlier, (name) => name.startsWith(`${earlier}-`));
  const release = (await files.read("/etc/os-release")) ?? "";
  await files.write(TOKEN, `${/^ID="?([\w.-]+)/m.exec(release)?.[1] ?? "linux"}\n`);
}

async function readToken(files: ImageFiles): Promise<string> {
  return (await files.read(TOKEN))?.trim() ?? "";
}

/** Removes the entries and UKIs whose names match, and the directory of the ESP that has their kernels. */
async function removeEntries(
  files: ImageFiles,
  esp: string,
  kernels: string,
  matches: (name: string) => boolean,
): Promise<void> {
  await files.remove(`${esp}/${kernels}`);
  for (const directory of Object.values(DIRECTORIES).map((name) => `${esp}/${name}`))
    for (const name of (await files.list(directory)).filter(matches))
      await files.remove(`${directory}/${name}`);
}
