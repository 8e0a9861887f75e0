import { readFile } from "node:fs/promises";
import { defineStep, isReadOnly, key, type ImageFiles, holderOf } from "vmdb2-ts";
import { addUnit } from "../_shared/system.js";

const SSH_UNIT = "ssh-host-keys.service";
/** On a read-only root, this unit makes the keys in the directory below. */
const VAR_SSH_UNIT = "ssh-host-keys-in-var.service";
const VAR_SSH = "/var/lib/ssh/etc/ssh";
const SSH_KEYS = ["rsa", "ecdsa", "ed25519"].flatMap((type) => [
  `ssh_host_${type}_key`,
  `ssh_host_${type}_key.pub`,
]);
const IDS_UNIT = "renew-ids.service";
/** This file lists, one path a line, what renew-ids.sh must make again at first boot. */
const PENDING = "/var/lib/renew-ids";
const RANDOM_INITIATOR = /^InitiatorName=\S+:[\da-f]{6,}$/m;
const own = (name: string): URL => new URL(name, import.meta.url);

export default defineStep({
  name: "generalize",
  summary: "Remove what identifies a machine, so that each copy makes its own at first boot.",
  keys: { generalize: key.mountedTag().about("The root filesystem.") },
  effects: () => [],
  async run({ generalize }, { state, host }) {
    const { files } = state.root(generalize);
    const isSealed = isReadOnly(holderOf(state.mountsWith(generalize), "/etc")?.type ?? "");
    // The file is emptied, not removed. Without it systemd assumes a first boot, and resets which
    // units are enabled.
    await files.write("/etc/machine-id", "", { mode: 0o444 });
    if (await files.stat("/var/lib/dbus/machine-id", false))
      await files.symlink("/etc/machine-id", "/var/lib/dbus/machine-id");
    for (const name of ["random-seed", "credential.secret"])
      await files.remove(`/var/lib/systemd/${name}`);

    const keys = (await files.list("/etc/ssh")).filter((name) =>
      /^ssh_host_.*_key(\.pub)?$/.test(name),
    );
    for (const name of keys) await files.remove(`/etc/ssh/${name}`);
    if (keys.length > 0 || (await files.exists("/usr/sbin/sshd"))) {
      await addUnit(files, own(isSealed ? VAR_SSH_UNIT : SSH_UNIT), [
        "multi-user.target",
        "ssh.service",
      ]);
      for (const name of isSealed ? SSH_KEYS : [])
        await files.symlink(`${VAR_SSH}/${name}`, `/etc/ssh/${name}`);
    }

    await rewrite(files, "/etc/iscsi/initiatorname.iscsi", RANDOM_INITIATOR, "GenerateName=yes");
    const pending = await clearOthers(files);
    if (pending.length === 0) return;
    if (isSealed)
      host.warn(
        `a read-only system cannot make these again: ${pending.join(", ")}`,
        "make them in /var, with a unit of your own",
      );
    await files.write(PENDING, `${pending.join("\n")}\n`);
    await files.write("/usr/local/sbin/renew-ids", await readFile(own("renew-ids.sh")), {
      mode: 0o755,
    });
    await addUnit(files, own(IDS_UNIT), ["sysinit.target"]);
  },
});

/** Clears the ids and keys that no package makes again at boot, and returns their paths. */
async function clearOthers(files: ImageFiles): Promise<string[]> {
  const cleared = [];
  for (const path of ["/etc/nvme/hostnqn", "/etc/nvme/hostid"]) {
    // A name without a UUID was chosen by the spec.
    if (!/[\da-f-]{36}/i.test((await files.read(path)) ?? "")) continue;
    await files.remove(path);
    cleared.push(path);
  }
  const popcon = "/etc/popularity-contest.conf";
  if (await rewrite(files, popcon, /^MY_HOSTID="?\w+"?/m, 'MY_HOSTID=""')) cleared.push(popcon);
  const snakeoil = "/etc/ssl/private/ssl-cert-snakeoil.key";
  // Servers do not start without it, so it goes only if systemd will make it again.
  if ((await files.exists(snakeoil)) && (await files.exists("/lib/systemd/systemd"))) {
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
