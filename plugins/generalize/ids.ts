import type { ImageFiles, Root } from "vmdb2-ts";
import { addBootTask } from "../_shared/boot-task.js";
import { clearMachineId, initOf } from "../_shared/system.js";

/** This file lists, one path a line, what renew-ids.sh must make again at first boot. */
const PENDING = "/var/lib/renew-ids";
const INITIATOR = "/etc/iscsi/initiatorname.iscsi";
const RANDOM_INITIATOR = /^InitiatorName=\S+:[\da-f]{6,}$/m;

export async function pendingIds(files: ImageFiles): Promise<string[]> {
  return (await files.read(PENDING))?.match(/.+/g) ?? [];
}

/** Clears the ids, seeds and keys other than SSH's, but for the files that `isChosen` spares. */
export async function clearIds(root: Root, isChosen: (path: string) => boolean): Promise<void> {
  const { files } = root;
  if (!isChosen("/etc/machine-id")) await clearMachineId(files);
  for (const path of ["/var/lib/systemd/random-seed", "/var/lib/systemd/credential.secret"])
    if (!isChosen(path)) await files.remove(path);
  if (!isChosen(INITIATOR)) await rewrite(files, INITIATOR, RANDOM_INITIATOR, "GenerateName=yes");

  const pending = new Set([...(await pendingIds(files)), ...(await clearOthers(files, isChosen))]);
  if (pending.size === 0) return;
  await files.write(PENDING, `${[...pending].sort().join("\n")}\n`);
  await addBootTask(root, new URL("renew-ids.service", import.meta.url));
}

/** Clears the ids and keys that no package makes again at boot, and returns their paths. */
async function clearOthers(
  files: ImageFiles,
  isChosen: (path: string) => boolean,
): Promise<string[]> {
  const cleared = [];
  for (const path of ["/etc/nvme/hostnqn", "/etc/nvme/hostid"]) {
    // A name without a UUID was chosen by the spec.
    if (isChosen(path) || !/[\da-f-]{36}/i.test((await files.read(path)) ?? "")) continue;
    await files.remove(path);
    cleared.push(path);
  }
  const popcon = "/etc/popularity-contest.conf";
  if (!isChosen(popcon) && (await rewrite(files, popcon, /^MY_HOSTID="?\w+"?/m, 'MY_HOSTID=""')))
    cleared.push(popcon);
  const snakeoil = "/etc/ssl/private/ssl-cert-snakeoil.key";
  // Servers do not start without it, so it goes only if an init will make it again.
  if (!isChosen(snakeoil) && (await files.exists(snakeoil)) && (await initOf(files))) {
    for (const path of [snakeoil, "/etc/ssl/certs/ssl-cert-snakeoil.pem"]) await files.remove(path);
    await removeDanglingLinks(files, "/etc/ssl/certs", "ssl-cert-snakeoil.pem");
    cleared.push(snakeoil);
  }
  return cleared;
}

async function removeDanglingLinks(
  files: ImageFiles,
  directory: string,
  target: string,
): Promise<void> {
  for (const path of (await files.list(directory)).map((name) => `${directory}/${name}`))
    if ((await files.realPath(path)) === `${directory}/${target}`) await files.remove(path);
}

/** Replaces `old` with `text` in a file, and returns whether it was there. */
async function rewrite(
  files: ImageFiles,
  path: string,
  old: RegExp,
  text: string,
): Promise<boolean> {
  const contents = (await files.read(path)) ?? "";
  if (old.test(contents)) await files.write(path, contents.replace(old, text));
  return old.test(contents);
}
