import { readFile } from "node:fs/promises";
import { BuildError, defineStep, isReadOnly, key, tool, type Root } from "vmdb2-ts";
import { editFstab } from "../_shared/fstab.js";
import { checkVerity, TYPE_HINT } from "./check.js";
import { writeTree } from "./tree.js";
import { installMissing } from "../_shared/system.js";
import { coverUnchecked, TRUSTABLE } from "./unchecked.js";
import { matching } from "../_shared/text-keys.js";

/** The root's device in the booted system. The name is the one that systemd would give it. */
const DEVICE = "/dev/mapper/root";
const PACKAGES = ["cryptsetup-bin", "initramfs-tools"];
const SCRIPTS = ["scripts/local-top/verity", "scripts/local-block/verity"];

export default defineStep({
  name: "verity",
  summary: "Have the kernel check each block of a read-only root against a hash tree.",
  keys: {
    verity: key.mountedTag().about("The root filesystem, which must be erofs or squashfs."),
    hash: key.tag().about("The partition for the hash tree. It has no filesystem."),
    trust: key
      .list(matching(new RegExp(`^(${TRUSTABLE.join("|")})$`), `one of ${TRUSTABLE.join(", ")}`))
      .default([])
      .about("Directories on unchecked volumes whose files may run all the same."),
  },
  effects: ({ verity, hash }) => [{ kind: "verity", root: verity, volume: hash }],
  checkPlan: ({ verity, hash }, checker) => checkVerity(verity, hash, checker),
  needs: () => [tool("veritysetup", "cryptsetup-bin")],

  claims: () => [
    {
      title: "the kernel checks the root against its hash tree",
      probe: 'cut -d- -f1,2 "/sys/dev/block/$(mount_of / MAJ:MIN)/dm/uuid"',
      expect: "CRYPT-VERITY",
      blamedFor: /does not match its hash|corrupted/,
    },
  ],
  async run({ verity: tag, hash: hashTag, trust }, context) {
    const { state, host, during } = context;
    const [root, mount, hash] = [state.root(tag), state.mountOf(tag), state.volume(hashTag)];
    if (!mount || mount.root || !isReadOnly(mount.type))
      throw new BuildError(`"${tag}" is not a read-only root`, { hint: TYPE_HINT });
    if (!mount.volume.disk || !hash.disk)
      throw new BuildError(`"${tag}" and "${hashTag}" must be partitions`);

    await root.initramfs.require(["dm-verity", mount.type], ["sbin/veritysetup", ...SCRIPTS]);
    await install(root);
    during("hashes", async () => {
      const verity = await writeTree(context, mount, hash);
      root.commandLine.edit(`the root hash of "${tag}"`, (line) => withVerity(line, verity));
    });
    during("changes", async () => {
      if (!(await root.initramfs.hasTools()))
        throw new BuildError("verity needs initramfs-tools, which a later step has removed");
      await editFstab(root.files, "/", ([, ...rest] = ["", "/", mount.type, "ro", "0", "0"]) => [
        DEVICE,
        ...rest,
      ]);
      const kept = context.plan.all("persist").flatMap(({ paths }) => paths);
      await coverUnchecked(host, root, state.mountsWith(tag), { trusted: trust, kept });
    });
  },
});

/** Changes a command line so that it mounts the root through verity, given the parameters for that. */
function withVerity(parameters: readonly string[], verity: readonly string[]): string[] {
  const isReplaced = /^(root=|roothash=|systemd\.verity_root_(data|hash)=|r[ow]$)/;
  return [
    ...[`root=${DEVICE}`, "ro", ...verity],
    // Without this, whoever damages the root gets a shell in the initramfs.
    ...(parameters.some((word) => word.startsWith("panic=")) ? [] : ["panic=30"]),
    ...parameters.filter((word) => !isReplaced.test(word)),
  ];
}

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
