import { readFile } from "node:fs/promises";
import type { Root } from "vmdb2-ts";
import { installMissing } from "./system.js";

/** Where each script goes. */
const SCRIPTS = {
  "luks-key.sh": "/usr/local/sbin/luks-key",
  "ask-and-keep.sh": "/usr/local/lib/cryptsetup/ask-and-keep",
  "keep-passphrase-hook.sh": "/etc/initramfs-tools/hooks/keep-passphrase",
};

/** Lets a task at boot get the key that has just opened a LUKS volume, by `luks-key`, so that nobody is asked twice. */
export async function sharePassphrases(root: Root): Promise<void> {
  const { files } = root;
  await installMissing(root, ["cryptsetup-bin", "keyutils"]);
  if (await files.exists(SCRIPTS["luks-key.sh"])) return;
  for (const [name, path] of Object.entries(SCRIPTS))
    await files.write(path, await readFile(new URL(name, import.meta.url)), { mode: 0o755 });
  await root.initramfs.outdate();
}
