import { basename, join } from "node:path";
import { defineStep, key, type Context, type PlanModel } from "vmdb2-ts";
import { checkBootTask } from "../_shared/boot-task.js";
import { isReadOnlyAtBoot } from "../_shared/fstab.js";
import { clearHostKeys, hostKeysIn } from "./host-keys.js";
import { clearIds, pendingIds } from "./ids.js";
import { isInTarball } from "../_shared/tarball.js";

export default defineStep({
  name: "generalize",
  summary: "Remove what identifies a machine, so that each copy makes its own at first boot.",
  keys: { generalize: key.mountedTag().about("The root filesystem.") },
  effects: () => [],
  async run({ generalize: tag }, context) {
    await generalize(tag, context, () => false);
    finishLater(tag, context);
  },
  skipped({ generalize: tag }, context) {
    if (isInTarball(context)) finishLater(tag, context);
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
function finishLater(tag: string, context: Context): void {
  const { state, host, during, plan, step } = context;
  const after = plan.since(step);
  const { files } = state.root(tag);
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
    if ((await isReadOnly("/etc")) && (await isReadOnly("/var/lib/ssh")))
      host.warn(
        "/etc and /var are read-only, so the SSH host keys will be new at each boot",
        "mount a writable volume at /var",
      );
  });
}

/** Whether these steps write a file on purpose. One host key stands for all. */
function names(steps: PlanModel, path: string): boolean {
  const stem = path.replace(/(?<=ssh_host_).*/, "");
  return (
    steps.mentions(basename(stem)) || steps.all("file").some((file) => file.path.startsWith(stem))
  );
}

function mayWrite(steps: PlanModel, path: string): boolean {
  const trees = steps.all("file").filter(({ isTree }) => isTree);
  return steps.hasUndeclared || trees.some((tree) => path.startsWith(join(tree.path, "/")));
}
