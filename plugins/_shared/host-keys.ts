import type { ImageFiles, Root } from "vmdb2-ts";
import { addBootTask } from "./boot-task.js";

/** Where the keys are if /etc/ssh has only links to them. */
export const IN_VAR = "/var/lib/ssh";
const USUAL = ["rsa", "ecdsa", "ed25519"].flatMap((type) =>
  ["", ".pub"].map((suffix) => `/etc/ssh/ssh_host_${type}_key${suffix}`),
);

/** The paths of the SSH host keys that a system has, private and public. */
export async function hostKeysIn(files: ImageFiles): Promise<string[]> {
  const found = [];
  for (const name of await files.list("/etc/ssh"))
    if (/^ssh_host_.*_key(\.pub)?$/.test(name) && (await files.exists(`/etc/ssh/${name}`)))
      found.push(`/etc/ssh/${name}`);
  return found;
}

/** Removes the host keys, but for those that `isChosen` spares, and has the system make new ones at boot. */
export async function clearHostKeys(
  root: Root,
  isReadOnly: boolean,
  isChosen: (path: string) => boolean,
): Promise<void> {
  const { files } = root;
  const keys = await hostKeysIn(files);
  if (keys.length === 0 && !(await files.exists("/usr/sbin/sshd"))) return;
  for (const path of keys.filter((one) => !isChosen(one))) {
    await files.remove(await files.realPath(path));
    await files.remove(path);
  }
  if (isReadOnly && !keys.some(isChosen)) {
    await files.mkdir(IN_VAR);
    for (const path of USUAL) await files.symlink(IN_VAR + path, path);
  }
  await addBootTask(root, new URL("ssh-host-keys.service", import.meta.url));
}
