import { readFile } from "node:fs/promises";
import { BuildError, defineStep, isReadOnly, key, tool, type Root } from "vmdb2-ts";
import { editFstab } from "../_shared/edit-fstab.js";
import { hasInitramfsTools, listModules, requireInInitramfs } from "../_shared/initramfs.js";
import { checkVerity, LOADER_HINT, TYPE_HINT } from "./check.js";
import { ROOTS_WITH_LOADER, VERITY_DEVICE, VERITY_ROOTS } from "../_shared/verity.js";
import { writeTree } from "./tree.js";
import { installMissing } from "../_shared/system.js";

const PACKAGES = ["cryptsetup-bin", "initramfs-tools"];
const SCRIPTS = ["scripts/local-top/verity", "scripts/local-block/verity"];

export default defineStep({
  name: "verity",
  summary: "Have the kernel check each block of a read-only root against a hash tree.",
  keys: {
    verity: key.mountedTag().about("The root filesystem, which must be erofs or squashfs."),
    hash: key.tag().about("The partition for the hash tree. It has no filesystem."),
  },
  effects: ({ verity, hash }) => [{ kind: "verity", root: verity, volume: hash }],
  checkPlan: ({ verity, hash }, checker) => checkVerity(verity, hash, checker),
  needs: () => [tool("veritysetup", "cryptsetup-bin")],

  async run({ verity: tag, hash: hashTag }, context) {
    const { state } = context;
    const [root, mount, hash] = [state.root(tag), state.mountOf(tag), state.volume(hashTag)];
    if (!mount || mount.root || !isReadOnly(mount.type))
      throw new BuildError(`"${tag}" is not a read-only root`, { hint: TYPE_HINT });
    if (!mount.volume.disk || !hash.disk)
      throw new BuildError(`"${tag}" and "${hashTag}" must be partitions`);

    const modules = ["dm-verity", mount.type];
    await listModules(root.files, modules);
    await install(root);
    requireInInitramfs(state, root, { modules, files: ["sbin/veritysetup", ...SCRIPTS] });
    let parameters: Promise<string[]> | undefined;
    const writeOnce = (): Promise<string[]> => (parameters ??= writeTree(context, mount, hash));
    state.get(VERITY_ROOTS).set(root, writeOnce);
    // Unless the loader's step came first, an error then names this step.
    context.afterSealing(async () => {
      await writeOnce();
    });

    root.atEnd(async () => {
      if (!state.get(ROOTS_WITH_LOADER).has(root))
        throw new BuildError(`no boot loader passes the root hash of "${tag}" to the kernel`, {
          hint: LOADER_HINT,
        });
      if (!(await hasInitramfsTools(root.files)))
        throw new BuildError("verity needs initramfs-tools, which a later step has removed");
      await editFstab(root.files, "/", ([, ...rest] = ["", "/", mount.type, "ro", "0", "0"]) => [
        VERITY_DEVICE,
        ...rest,
      ]);
    });
  },
});

/** The scripts go in first, so that an initramfs that the packages make has them already. */
async function install(root: Root): Promise<void> {
  const sources = {
    "hooks/verity": "hook.sh",
    ...Object.fromEntries(SCRIPTS.map((path) => [path, "open-root.sh"])),
  };
  for (const [path, name] of Object.entries(sources)) {
    const script = await readFile(new URL(name, import.meta.url), "utf8");
    await root.files.write(`/etc/initramfs-tools/${path}`, script, { mode: 0o755 });
  }
  await installMissing(root, PACKAGES);
}
