import { basename } from "node:path";
import { BuildError } from "../report/errors.js";
import type { Mount } from "../storage/volume.js";
import { APT_OPTIONS_PATH } from "../target/apt-settings.js";
import { SHIMS } from "../target/kernel-hooks.js";
import { POLICY, POLICY_PATH } from "../target/daemons.js";
import type { ImageFiles } from "../target/files.js";
import { LOAN_MARK, RESOLVER_FILES } from "../target/resolver.js";
import type { State } from "./state.js";

const GRUB_CONFIG = "/boot/grub/grub.cfg";
const BOOT_FILES = [
  "/etc/fstab",
  "/etc/crypttab",
  GRUB_CONFIG,
  "/boot/cmdline.txt",
  "/boot/firmware/cmdline.txt",
  "/boot/extlinux/extlinux.conf",
  "/etc/kernel/cmdline",
  "/etc/initramfs-tools/conf.d/resume",
];
const ENTRY_DIRECTORIES = [
  "/boot/loader/entries",
  "/boot/efi/loader/entries",
  "/efi/loader/entries",
];

const BUILD_DEVICE = /(?<![\w/])\/dev\/(?:mapper\/(?:loop\d|vmdb2-ts-)|loop\d|vmdb2-ts-)[\w-]*/;
const UUID =
  /(?:\b(?:PART)?UUID="?|\/dev\/disk\/by-(?:part)?uuid\/|search.*--fs-uuid.* |cryptomount -u )([\da-f][\da-f-]{7,})(?![\w$])/gi;

/** Cheap checks that catch an image which cannot boot, or which carries traces of the builder. */
export async function verifyImage(state: State, root: Mount): Promise<void> {
  const { files } = state.rootAt(root);
  const entries = await Promise.all(
    ENTRY_DIRECTORIES.map(async (path) =>
      (await files.list(path)).map((name) => `${path}/${name}`),
    ),
  );
  const faults = await leftovers(files);
  let isKnown: ((uuid: string) => boolean) | undefined;
  for (const path of [...BOOT_FILES, ...entries.flat()]) {
    for (const [index, line] of ((await files.read(path)) ?? "").split("\n").entries()) {
      // A disk that may be absent need not be part of the image.
      if (/^\s*#|\b(nofail|noauto)\b/.test(line)) continue;
      const device = BUILD_DEVICE.exec(line)?.[0];
      if (device)
        faults.push(`${path}:${index + 1} names ${device}, which exists only during the build`);
      for (const [, uuid = ""] of line.matchAll(UUID)) {
        isKnown ??= await identifiers(state);
        if (!isKnown(uuid))
          faults.push(`${path}:${index + 1} names the UUID ${uuid}, which is not in the image`);
      }
    }
  }
  const [first, ...rest] = faults;
  if (first === undefined) return;
  throw new BuildError(`the image would not work: ${first}`, {
    output: rest.slice(0, 10),
    hint: "name volumes by their own UUID or label, and mark other disks nofail; --no-verify skips this check",
  });
}

/** A script that runs update-grub with a /dev of its own gets the build's device as the root. */
export async function nameRootByUuid(state: State, root: Mount): Promise<void> {
  const { files } = state.rootAt(root);
  const config = await files.read(GRUB_CONFIG);
  if (!config || !BUILD_DEVICE.test(config)) return;
  const device = new RegExp(
    `\\broot=/dev/(mapper/)?${basename(await root.volume.device())}\\b`,
    "g",
  );
  await files.write(
    GRUB_CONFIG,
    config.replace(device, `root=UUID=${(await root.volume.filesystem()).uuid}`),
  );
}

async function leftovers(files: ImageFiles): Promise<string[]> {
  const found = (await files.read(POLICY_PATH)) === POLICY ? [POLICY_PATH] : [];
  for (const path of RESOLVER_FILES)
    if ((await files.read(path))?.includes(LOAN_MARK)) found.push(path);
  for (const path of [SHIMS, APT_OPTIONS_PATH]) if (await files.exists(path)) found.push(path);
  return found.map((what) => `${what} of the builder is still there`);
}

async function identifiers(state: State): Promise<(uuid: string) => boolean> {
  // An existing image may hold volumes that the spec never opened, with any UUID.
  for (const volume of state.storage.images.length === 0 ? await state.allVolumes() : [])
    if (["crypto_LUKS", "LVM2_member"].includes((await volume.probe())?.type ?? ""))
      return () => true;
  const found = new Set((await state.identifiers()).map(normal));
  return (uuid) => found.has(normal(uuid));
}

function normal(uuid: string): string {
  return uuid.toLowerCase().replaceAll("-", "");
}
