import { readFile } from "node:fs/promises";
import {
  BuildError,
  defineStep,
  key,
  type Context,
  type Host,
  type Mount,
  type Root,
} from "vmdb2-ts";
import { mayWrite, names } from "../_shared/chosen-files.js";
import { clearHostKeys, hostKeysIn, IN_VAR } from "../_shared/host-keys.js";
import { clearMachineId, initOf, installMissing } from "../_shared/system.js";
import { checkNotInTarball } from "../_shared/tarball.js";
import { checkPersist, plainPath } from "./check.js";
import { isWithin } from "../_shared/paths.js";
import { claimsOf } from "./claims.js";

/** The step's own files in the root. persist.sh names them too. */
const HOME = "/usr/lib/persist";
const IN_INITRAMFS = "scripts/init-bottom/persist";

export default defineStep({
  name: "persist",
  summary: "Keep the machine's identity, and chosen paths, on a writable volume.",
  keys: {
    persist: key.mountedTag().about("The writable volume."),
    paths: key
      .list(plainPath)
      .default([])
      .about("The directories and files of the root whose changes are kept."),
  },
  effects: ({ persist, paths }) => [{ kind: "persist", volume: persist, paths }],
  checkPlan(values, checker) {
    checkNotInTarball(checker);
    checkPersist(values.persist, values.paths, checker);
  },
  claims: claimsOf,
  async run({ persist: tag, paths }, context) {
    const { state, host, during } = context;
    const mount = state.mountOf(tag);
    if (!mount?.root) throw new BuildError(`"${tag}" must be mounted inside the system`);
    const root = state.root(mount.root.volume.tag);
    const addScript = () =>
      installScript(root, "in-initramfs.sh", `/etc/initramfs-tools/${IN_INITRAMFS}`);
    // An initramfs that a later step makes then has it at once. A bootstrap needs an empty target.
    if (await root.files.exists("/bin/sh")) await addScript();
    await clearHostKeys(root, true, (path) => names(context.plan, path));
    await root.initramfs.require([], [IN_INITRAMFS]);
    during("packages", async () => {
      await addScript();
      await installMissing(root, [
        "initramfs-tools",
        ...(/^ext/.test(mount.type) ? ["e2fsprogs"] : []),
      ]);
    });
    during("changes", () => prepare(root, mount, paths, context));
    // By then the builder has made its last change to the volume.
    during("checks", () => keepFactoryState(host, root, mount));
  },
});

async function installScript({ files }: Root, name: string, path: string): Promise<void> {
  await files.write(path, await readFile(new URL(name, import.meta.url)), { mode: 0o755 });
}

async function prepare(
  root: Root,
  mount: Mount,
  paths: readonly string[],
  { plan, state, step, host }: Context,
): Promise<void> {
  const { files } = root;
  const points = ((await files.read("/etc/fstab")) ?? "").match(/(?<=^[^#\s]+[ \t]+)\S+/gm) ?? [];
  if (!points.some((point) => point === mount.path))
    throw new BuildError(`/etc/fstab does not mount "${mount.volume.tag}"`, {
      hint: "add an fstab step",
    });
  await clearHostKeys(root, true, (path) => names(plan, path) || mayWrite(plan.since(step), path));
  const [shared] = await hostKeysIn(files);
  if (shared && !names(plan, shared))
    host.warn(
      `all copies will share ${shared}, which a later step has made`,
      "put this step after that one",
    );
  await clearMachineId(files);
  // On a writable root, this unit would try to save the kept id there, and fail.
  if ((await initOf(files)) === "systemd")
    await files.symlink("/dev/null", "/etc/systemd/system/systemd-machine-id-commit.service");

  const others = state.mountsWith(mount.volume.tag).filter((other) => other.root);
  const wanted = [...paths, ...((await files.exists(IN_VAR)) ? [IN_VAR] : [])];
  const real = [...new Set(await Promise.all(wanted.map((path) => files.realPath(path))))].sort();
  const kept = real.filter(
    (path) =>
      ![...others.map((other) => other.path), ...real.filter((other) => other !== path)].some(
        (parent) => isWithin(path, parent),
      ),
  );
  for (const path of kept) if (!(await files.exists(path))) await files.mkdir(path);
  await files.write(`${HOME}/paths`, [mount.path, ...kept].map((path) => `${path}\n`).join(""));
  await installScript(root, "persist.sh", `${HOME}/mount`);
}

/** Copies what the build put on the volume into the root, from where an emptied volume is filled again. */
async function keepFactoryState(
  host: Host,
  { files }: Root,
  { path, directory }: Mount,
): Promise<void> {
  await files.mkdir(`${path}/persist`);
  await files.write(`${path}/persist/filled`, "");
  await files.remove(`${HOME}/factory`);
  await host.run([
    "cp",
    "--archive",
    "--one-file-system",
    `${directory}/.`,
    await files.resolve(`${HOME}/factory`),
  ]);
  for (const name of ["lost+found", "persist/filled"])
    await files.remove(`${HOME}/factory/${name}`);
}
