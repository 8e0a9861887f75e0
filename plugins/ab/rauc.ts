import { BuildError } from "vmdb2-ts";
import { addBootTask } from "../_shared/boot-task.js";
import { initOf, installMissing } from "../_shared/system.js";
import { certificatesIn } from "./certificates.js";
import { deviceFile, HOME, type Release } from "./release.js";

export const PACKAGES = ["rauc", "rauc-service", "initramfs-tools", "e2fsprogs", "dosfstools"];
const IN_INITRAMFS = "scripts/init-top/ab";
/** What a kernel needs to open a bundle, and to end a boot that hangs. */
const KERNEL_OPTIONS = ["BLK_DEV_LOOP", "DM_VERITY", "SQUASHFS", "SQUASHFS_ZSTD", "MAGIC_SYSRQ"];

/** Installs RAUC and what puts a new slot on trial. Later steps may edit RAUC's files. */
export async function installRauc(release: Release): Promise<void> {
  const { root, choices } = release;
  await release.addToInitramfs(IN_INITRAMFS, IN_INITRAMFS, await deviceFile("in-initramfs.sh"));
  await installMissing(root, PACKAGES);
  await root.files.write("/etc/rauc/system.conf", configurationOf(release));
  const { certificate } = choices;
  if (certificate) await root.files.write("/etc/rauc/keyring.pem", certificatesIn(certificate));
  else
    release.context.host.warn(
      "this release can never be updated, since it trusts no key",
      'give "certificate" before you ship it',
    );
  await addBootTask(root, new URL("device/confirm-slot.service", import.meta.url));
}

function configurationOf({ choices, roles, layout, context }: Release): string {
  const slots = Object.entries(roles.slots).flatMap(([name, { root, hash }], index) => {
    const device = (tag: string) => [
      "type=raw",
      `device=/dev/disk/by-partuuid/${layout.part(tag).uuid}`,
    ];
    return [
      [`[slot.rootfs.${index}]`, ...device(root), `bootname=${name}`],
      ...(hash ? [[`[slot.hash.${index}]`, ...device(hash), `parent=rootfs.${index}`]] : []),
    ];
  });
  const data = `${context.plan.volume(roles.data).mount?.path ?? ""}/rauc`;
  // A board without a clock may boot with a date at which the certificate is not yet valid.
  const keyring = ["[keyring]", "path=keyring.pem", "use-bundle-signing-time=true"];
  return formatIni([
    [
      "[system]",
      `compatible=${choices.compatible}`,
      "bootloader=custom",
      "bundle-formats=verity",
      `data-directory=${data}`,
    ],
    ["[handlers]", `bootloader-custom-backend=${HOME}/backend`],
    ...(choices.certificate ? [keyring] : []),
    ...slots,
  ]);
}

export function formatIni(sections: readonly (readonly string[])[]): string {
  return sections.map((lines) => `${lines.join("\n")}\n`).join("\n");
}

export async function writeVersion({ root: { files }, choices }: Release): Promise<void> {
  const { compatible, version, check } = choices;
  await files.write("/etc/rauc/version", `${version}\n`);
  await files.write("/etc/issue.d/release.issue", `${compatible} ${version}\n\n`);
  if (check) await files.write(`${HOME}/check`, `#!/bin/sh\nset -e\n${check}\n`, { mode: 0o755 });
}

/** Throws if the finished system could not take the next update, or could not fall back. */
export async function checkRelease({ root }: Release): Promise<void> {
  const { files } = root;
  if ((await initOf(files)) !== "systemd" || !(await files.exists("/sbin/init")))
    throw new BuildError("updates need systemd as the init", { hint: "install systemd-sysv" });
  for (const name of PACKAGES)
    if (!(await root.apt.isInstalled(name)))
      throw new BuildError(`updates need ${name}, which a later step has removed`);
  const kernels = await root.initramfs.kernels();
  if (kernels.length === 0) throw new BuildError("the slot has no kernel in /boot");
  for (const { version } of kernels) {
    const config = await files.read(`/boot/config-${version}`);
    const lacking = config && KERNEL_OPTIONS.find((name) => !config.includes(`\nCONFIG_${name}=`));
    if (lacking)
      throw new BuildError(`updates need CONFIG_${lacking}, which Linux ${version} lacks`);
  }
}
