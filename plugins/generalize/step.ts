import { defineStep, key, type Context } from "vmdb2-ts";
import { checkBootTask } from "../_shared/boot-task.js";
import { isReadOnlyAtBoot } from "../_shared/fstab.js";
import { clearHostKeys, hostKeysIn } from "../_shared/host-keys.js";
import { clearIds, pendingIds } from "./ids.js";
import { isInTarball } from "../_shared/tarball.js";
import { mayWrite, names } from "../_shared/chosen-files.js";
import { renewVolumeKeys } from "./volume-keys.js";

export default defineStep({
  name: "generalize",
  summary: "Remove what identifies a machine, so that each copy makes its own at first boot.",
  keys: {
    generalize: key.mountedTag().about("The root filesystem."),
    reencrypt: key
      .boolean()
      .default(true)
      .about("Have each copy encrypt its LUKS volumes anew, with keys of its own."),
  },
  effects: () => [],
  claims: () => [
    {
      title: "two copies differ in their machine-id and SSH host keys",
      probe: "identity",
      inSecondCopy: "shares_nothing",
      functions: new URL("../_shared/identity-claims.sh", import.meta.url),
      changedBy: [
        "/etc/machine-id",
        "ssh_host_",
        ...["rsa", "ecdsa", "ed25519"].map((type) => `/etc/ssh/ssh_host_${type}_key`),
      ],
    },
  ],
  async run({ generalize: tag, reencrypt }, context) {
    await generalize(tag, context, () => false);
    finishLater(tag, reencrypt, context);
  },
  skipped({ generalize: tag, reencrypt }, context) {
    if (isInTarball(context)) finishLater(tag, reencrypt, context);
  },
});

async function generalize(
  tag: string,
  { state }: Context,
  isChosen: (path: string) => boolean,
): Promise<void> {
  const root = state.root(tag);
  await clearHostKeys(
    root,
    await isReadOnlyAtBoot(root.files, state.mountsWith(tag), "/etc"),
    isChosen,
  );
  await clearIds(root, isChosen);
}

/** Later steps may install an init, or packages that make ids, and may make the root read-only. */
function finishLater(tag: string, reencrypt: boolean, context: Context): void {
  const { state, host, during, plan, step } = context;
  const after = plan.since(step);
  const { files } = state.root(tag);
  if (reencrypt) during("packages", () => renewVolumeKeys(tag, context));
  during("changes", () =>
    generalize(tag, context, (path) => names(after, path) || mayWrite(after, path)),
  );
  during("checks", async () => {
    const isReadOnly = (path: string) => isReadOnlyAtBoot(files, state.mountsWith(tag), path);
    const [[key], ids] = [await hostKeysIn(files), await pendingIds(files)];
    if (ids.length > 0) await checkBootTask(host, files, "renew-ids", []);
    if (ids.length > 0 && (await isReadOnly("/etc")))
      host.warn(
        `a read-only system cannot make these again: ${ids.join(", ")}`,
        "make them in /var, with a unit of your own",
      );
    if (key && !names(after, key))
      host.warn(
        `all copies will share ${key}, which a later step has made`,
        "put this step after that one",
      );
    if (key || !(await files.exists("/usr/sbin/sshd"))) return;
    await checkBootTask(host, files, "ssh-host-keys", ["/usr/bin/ssh-keygen"]);
    if (plan.all("persist").length > 0) return;
    if ((await isReadOnly("/etc")) && (await isReadOnly("/var/lib/ssh")))
      host.warn(
        "/etc and /var are read-only, so the SSH host keys will be new at each boot",
        "add a persist step, or mount a writable volume at /var",
      );
  });
}
