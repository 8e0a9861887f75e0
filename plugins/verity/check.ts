import { isReadOnly, type Keys, type PlanChecker } from "vmdb2-ts";
import { checkNotInTarball } from "../_shared/tarball.js";

export const TYPE_HINT = "make it with mkfs: erofs or mkfs: squashfs";

export function checkVerity(tag: string, hash: string, checker: PlanChecker<Keys>): void {
  const { plan, before } = checker;
  const { filesystem, mount } = plan.volume(tag);
  checkNotInTarball(checker);
  const type = filesystem?.type;
  if (type && !isReadOnly(type))
    checker.error(
      "verity",
      `"${tag}" is ${type}, and verity needs a read-only filesystem`,
      TYPE_HINT,
    );
  const path = mount?.path ?? "/";
  if (path !== "/")
    return checker.error(
      "verity",
      `"${tag}" is mounted at ${path}, and verity covers only the root`,
    );

  for (const [key, volume] of Object.entries({ verity: mount?.volume ?? tag, hash }))
    if (plan.volume(volume).isMapped)
      checker.error(key, `"${volume}" must be a partition, for the initramfs to find it`);
  const [writer] = plan.volume(hash).users;
  if (writer)
    checker.error(
      "hash",
      `the hash tree would overwrite what step ${writer.number} (${writer.name}) puts on "${hash}"`,
      "give the tree a partition of its own, without a filesystem",
    );

  const [twin] = [
    ...before.system(tag).all("verity"),
    ...before.all("verity").filter(({ volume }) => volume === hash),
  ];
  if (twin)
    checker.error(
      "verity",
      `step ${twin.step.number} has this root or this hash partition already`,
    );
  const loaders = plan.system(tag).all("loader");
  const unfit = loaders.find(({ takesEdits }) => !takesEdits);
  if (unfit)
    checker.error(
      "verity",
      `${unfit.name} cannot be given the root hash`,
      "use a systemd-boot step instead",
    );
  else if (loaders.length === 0)
    checker.error(
      "verity",
      "no boot loader passes the root hash to the kernel",
      "add a systemd-boot step",
    );
}
