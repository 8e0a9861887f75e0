import { holderOf, type Context, type PlanModel, type Volume } from "vmdb2-ts";

/** Whether the volume `tag` is the opened volume `name`, or may be made of it. */
export function restsOn(plan: PlanModel, tag: string, name: string): boolean {
  const parents = plan.all("mapping").find((made) => made.tag === tag)?.on;
  return (
    tag === name ||
    parents?.length === 0 ||
    (parents ?? []).some((parent) => restsOn(plan, parent, name))
  );
}

/** Whether a boot loader has to open this volume, to read /boot. */
export function isOpenedByLoader(plan: PlanModel, name: string): boolean {
  return plan.all("loader").some(({ root, readsBoot }) => {
    const boot = holderOf(plan.system(root).mounts, "/boot/grub");
    return readsBoot && boot && restsOn(plan, boot.volume, name);
  });
}

/** Whether the volume is mounted in a system with a boot loader, and no step writes that system's tables. */
export function lacksCrypttab(plan: PlanModel, name: string): boolean {
  const mounts = plan.all("loader").flatMap(({ root }) => plan.system(root).mounts);
  const mayBeWritten =
    !plan.isExact ||
    plan.all("file").some(({ path, isTree }) => isTree || /\/(fs|crypt)tab$/.test(path));
  return !mayBeWritten && mounts.some(({ volume }) => restsOn(plan, volume, name));
}

/** Warns if the booting system will ask someone to type a key that no keyboard can give. */
export async function warnOfUntypable(
  { state, host, plan }: Context,
  volume: Volume,
  key: string,
): Promise<void> {
  if (
    !/[\p{Cc}\uFEFF\uFFFD]/u.test(key) ||
    ["luksAddKey", "cryptenroll", "clevis"].some((word) => plan.mentions(word))
  )
    return;
  const user = state.volumes.find(
    (other) => other.stack().includes(volume) && state.mountOf(other.tag),
  );
  const root = user && state.mountsWith(user.tag)[0];
  const rows = root
    ? ((await state.root(root.volume.tag).files.read("/etc/crypttab")) ?? "").split("\n")
    : [];
  const [, , file = "none", options = ""] = rows
    .map((row) => row.trim().split(/\s+/))
    .find(([name]) => name === volume.tag) ?? ["", "", ""];
  if (/^(none|-)$/.test(file) && !/keyscript|noauto|-device=|pkcs11/.test(options))
    host.warn(
      `the system will ask for the passphrase of "${volume.tag}", and its key has a newline, a byte order mark or other bytes that cannot be typed`,
      'use "key-cmd: cat FILE", which takes the first line of a UTF-8 file, or name a key file in /etc/crypttab',
    );
}
