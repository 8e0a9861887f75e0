import { BuildError } from "vmdb2-ts";
import { installMissing } from "../_shared/system.js";
import { certificatesIn } from "./certificates.js";
import type { Release, SlotLoader } from "./release.js";

const UNITS = "/etc/systemd/system";
const MASKED = [
  // It would mark a slot good before its checks have passed.
  "systemd-bless-boot.service",
  // It would replace the signed loader with a later release's unsigned one.
  "systemd-boot-update.service",
];
/** RAUC would take /dev/mapper/root for the slot's device. */
const BOOTED_SLOT = `[Service]
EnvironmentFile=/run/ab/slot
ExecStart=
ExecStart=/usr/bin/rauc --mount=/run/rauc/mnt service --override-boot-slot=\${SLOT}
`;
const REPLACED = /^(panic|systemd\.verity_root_(data|hash))=/;

export const uki: SlotLoader = {
  async prepare(release) {
    const { root, roles, layout } = release;
    const ids = Object.entries(roles.slots).flatMap(([slot, tags]) =>
      Object.entries(tags).map(
        ([role, tag]) => `AB_${role.toUpperCase()}_${slot}=${layout.part(tag).uuid}\n`,
      ),
    );
    await release.addToInitramfs("conf.d/ab", "conf/conf.d/ab", ids.join(""));
    await root.initramfs.require(["efivarfs"]);
    if (roles.ukiCertificate === undefined) return;
    await installMissing(root, ["sbsigntool"]);
    await root.files.write("/etc/rauc/uki.d/release.pem", certificatesIn(roles.ukiCertificate));
  },
  async finish(release) {
    const { root, context } = release;
    const { files } = root;
    await release.installBackend("entries");
    await files.write(`${UNITS}/rauc.service.d/ab.conf`, BOOTED_SLOT);
    for (const unit of MASKED) await files.symlink("/dev/null", `${UNITS}/${unit}`);
    const line = (await files.read("/etc/kernel/cmdline")) ?? "";
    await files.write("/etc/kernel/cmdline", line.replace(/(?<!\S)root=\S* */g, ""));
    // These are registered so late that they follow the work of verity and of systemd-boot.
    context.during("hashes", () => nameNoSlot(release));
    context.during("loaders", () => writeEntry(release));
  },
};

/** Where the built release's UKI is in the end. */
export function ukiOf(release: Release): string {
  return `${release.mountOf("boot").path}/EFI/ab/A.efi`;
}

function nameNoSlot({ root, trialParameters }: Release): Promise<void> {
  root.commandLine.edit("the choice of slot", (parameters) => [
    ...parameters.filter((word) => !REPLACED.test(word)),
    // The initramfs makes these links. systemd would wait for udev to announce them.
    ...["systemd.verity_root_data=/dev/ab/root", "systemd.verity_root_hash=/dev/ab/hash"],
    "systemd.verity=no",
    ...trialParameters,
  ]);
  return Promise.resolve();
}

/** Makes the UKI that of slot A. In EFI/Linux it would be an entry of its own, which counts no tries. */
async function writeEntry(release: Release): Promise<void> {
  const { files } = release.root;
  const esp = release.mountOf("boot").path;
  const [name, ...others] = await files.list(`${esp}/EFI/Linux`);
  if (name === undefined || others.length > 0)
    throw new BuildError("a sealed slot must have exactly one kernel");
  await files.mkdir(`${esp}/EFI/ab`);
  const paths = [`${esp}/EFI/Linux/${name}`, ukiOf(release)].map((path) => files.resolve(path));
  await release.context.host.run(["mv", ...(await Promise.all(paths))]);
  await files.write(`${esp}/loader/entries/ab-1-A.conf`, "title Slot A\nefi /EFI/ab/A.efi\n");
  const settings = (await files.read(`${esp}/loader/loader.conf`)) ?? "";
  await files.write(
    `${esp}/loader/loader.conf`,
    `${settings.replace(/^default\s.*\n/gm, "")}default ab-*\n`,
  );
}
