import { basename } from "node:path";
import type { Host } from "../host/host.js";
import { VERSION } from "../host/version.js";
import { spdx } from "../publish/sbom.js";
import { BuildError } from "../report/errors.js";
import type { Seed } from "../storage/staged/seed.js";
import type { Mount } from "../storage/volume.js";
import type { Lock } from "../lock/lock.js";
import { normalise } from "../target/identity/volatile.js";
import type { State } from "../state/state.js";
import { earlyLuksTest } from "./luks-initramfs.js";
import { LOADERS } from "../loaders/all.js";

export async function renewInitramfs(
  host: Host,
  state: State,
  doubt: (fault: BuildError) => void,
): Promise<void> {
  for (const mount of systems(state)) {
    const root = state.rootAt(mount);
    const test = await earlyLuksTest(host, root, state.storage.mountsOf(mount));
    for (const fault of await root.initramfs.complete(test)) doubt(fault);
  }
}

/** Takes the traces of the build out of each system. */
export async function cleanUp(state: State, seed?: Seed): Promise<void> {
  for (const mount of systems(state)) {
    const root = state.rootAt(mount);
    await root.finish({ keepResolvConf: mount.keepResolvConf });
    if (seed) await normalise(root.files, seed.hex("machine-id", 32));
    for (const loader of LOADERS) await loader.cleanUp?.(root.files, mount);
  }
}

/** Checks the finished systems against the lock, or readies the new one. */
export async function concludeLock(state: State, lock: Lock): Promise<void> {
  const inventories = [];
  for (const mount of systems(state)) inventories.push(await state.rootAt(mount).finishLock());
  await lock.conclude(inventories.filter((packages) => packages.length > 0));
}

/** Lists the packages of every system in the image, as an SPDX document. */
export async function billOfMaterials(state: State, seed?: Seed): Promise<object> {
  const inventories = [];
  for (const mount of systems(state)) {
    const { files } = state.rootAt(mount);
    const status = await files.read("/var/lib/dpkg/status");
    if (status)
      inventories.push({ status, osRelease: (await files.read("/etc/os-release")) ?? "" });
  }
  if (inventories.length === 0)
    throw new BuildError(
      "--sbom lists installed packages, and the image has no /var/lib/dpkg/status",
    );
  const fixed = seed && { uuid: seed.uuid(JSON.stringify(inventories)), epoch: seed.epoch };
  return spdx(inventories, {
    name: basename(state.storage.disks[0]?.path ?? "image"),
    toolVersion: VERSION,
    fixed,
  });
}

/** The root mount of each system in the image. */
export function systems(state: State): Mount[] {
  return state.storage.mounts.filter(({ root }) => !root);
}
