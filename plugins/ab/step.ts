import { defineStep, tool } from "vmdb2-ts";
import { checkRoom, deliverBundle } from "./bundle.js";
import { checkKeys } from "./certificates.js";
import { checkChoices, checkPlan } from "./check.js";
import { grub } from "./grub.js";
import { keys } from "./keys.js";
import { Layout } from "./layout.js";
import { checkRelease, installRauc, PACKAGES, writeVersion } from "./rauc.js";
import { Release } from "./release.js";
import { rolesOf } from "./roles.js";
import { uBoot } from "./u-boot.js";
import { uki } from "./uki.js";

const LOADERS = { grub, uki, "u-boot": uBoot };

export default defineStep({
  name: "ab",
  summary: "Give the system a second slot, for signed updates that fall back by themselves.",
  keys,
  effects({ ab, "spare-hash": hash, "u-boot": volume }, before) {
    const root = before.all("mount")[0]?.volume ?? "";
    return [
      { kind: "slots", spares: hash ? [ab, hash] : [ab] },
      { kind: "packages", names: PACKAGES, recommends: false },
      ...(volume ? [{ kind: "loader" as const, root, name: "U-Boot", volume }] : []),
    ];
  },
  check: checkChoices,
  checkPlan,
  needs: (choices) => [
    ...[tool("sfdisk", "fdisk"), tool("parted")],
    ...(choices["u-boot"] ? [tool("mkimage", "u-boot-tools")] : []),
    ...(choices.bundle ? [tool("rauc"), tool("mksquashfs", "squashfs-tools")] : []),
  ],

  claims: ({ compatible }) => [
    {
      title: "RAUC sees the booted slot as good, and a spare one",
      probe: ["sees_slots", compatible],
      functions: new URL("claims.sh", import.meta.url),
      changedBy: ["/etc/rauc/system.conf"],
    },
  ],
  async run(choices, context) {
    const { during } = context;
    checkKeys(choices);
    const roles = rolesOf(choices, context.plan);
    const layout = await Layout.read(context, roles.root, choices.compatible);
    const release = new Release(choices, roles, layout, context);
    const loader = LOADERS[roles.loader];
    layout.checkSizes(roles.slots);
    await checkRoom(release);
    await installRauc(release);
    await loader.prepare?.(release);

    const finish = async (): Promise<void> => {
      await checkRelease(release);
      await loader.finish(release);
      await layout.apply(release.root.files, roles.root);
      await writeVersion(release);
      during("loaders", () => checkRoom(release));
      during("loaders", () => deliverBundle(release));
    };
    // By then the other steps have made their changes, and ours cannot keep the initramfs out of the cache.
    during("clean-up", finish);
  },
});
