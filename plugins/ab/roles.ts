import { BuildError, type Fact, type PlanModel } from "vmdb2-ts";
import type { Choices } from "./keys.js";

/** What the plan's volumes are for, by their tags. */
export interface Roles {
  readonly loader: "grub" | "uki" | "u-boot";
  readonly root: string;
  /** The volume outside the slots that holds the loader's choice. */
  readonly boot: string;
  /** The volume that persist keeps. */
  readonly data: string;
  /** The partitions of each slot. */
  readonly slots: Readonly<Record<"A" | "B", { root: string; hash?: string }>>;
  /** The certificate with which UKIs are signed. */
  readonly ukiCertificate?: string;
}

const LOADERS = "use grub for bios or uefi; systemd-boot with uki and verity; or the key u-boot";

/** Throws if the plan has no system that could fall back. */
export function rolesOf(choices: Choices, plan: PlanModel): Roles {
  const data = plan.all("persist")[0]?.volume;
  const root = data && plan.volume(data).mount?.root;
  if (!data || !root)
    throw new BuildError("an update would take the device's identity and data with it", {
      hint: "add a persist step",
    });
  const system = plan.system(root);
  const [loader, rival] = system.all("loader");
  if (!loader) throw new BuildError("no boot loader chooses between the slots", { hint: LOADERS });
  if (rival)
    throw new BuildError(`the system has both ${loader.name} and ${rival.name}`, {
      hint: "keep one of them",
    });
  const [hash, spareHash] = [system.all("verity")[0]?.volume, choices["spare-hash"]];
  if (hash && !spareHash)
    throw new BuildError('with verity, the key "spare-hash" is needed', {
      hint: `add a partition like "${hash}"`,
    });
  if (spareHash && !hash)
    throw new BuildError("the root has no verity step", { key: "spare-hash" });
  const slots = { A: { root, hash }, B: { root: choices.ab, hash: spareHash } };
  const common = { root, data, slots };

  if (choices["u-boot"]) return { ...common, loader: "u-boot", boot: choices["u-boot"] };
  if (choices["kernel-params"].length > 0)
    throw new BuildError(`give the kernel's parameters to the step that installs ${loader.name}`, {
      key: "kernel-params",
    });
  if (loader.name === "GRUB" && /^(bios|uefi)$/.test(loader.firmware ?? ""))
    return { ...common, loader: "grub", boot: grubVolume(loader, plan) };
  if (loader.name === "systemd-boot" && loader.uki && loader.volume && hash)
    return {
      ...common,
      loader: "uki",
      boot: loader.volume,
      ukiCertificate: loader.uki.certificate,
    };
  throw new BuildError(
    `${loader.name}, as step ${loader.step.number} sets it up, has not been shown to fall back`,
    { hint: LOADERS },
  );
}

function grubVolume({ root, step }: Fact<"loader">, plan: PlanModel): string {
  const mount = plan.system(root).mounts.find(({ path }) => path === "/boot/grub");
  if (mount && mount.step.number < step.number) return mount.volume;
  throw new BuildError("GRUB's own files must lie outside both slots", {
    hint: `mount a small ext4 volume at /boot/grub, before step ${step.number}`,
  });
}
