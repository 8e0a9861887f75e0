import { basename } from "node:path";
import { VERSION } from "../host/version.js";
import { spdx } from "../publish/sbom.js";
import { BuildError } from "../report/errors.js";
import type { Seed } from "../storage/seed.js";
import type { Mount } from "../storage/volume.js";
import { normalise } from "../target/volatile.js";
import type { State } from "./state.js";
import { nameRootByUuid, verifyImage } from "./verify.js";

/** What follows the last step, while the volumes are still mounted. */
export async function finishSystems(state: State, verify: boolean, seed?: Seed): Promise<void> {
  for (const mount of systems(state)) {
    const root = state.rootAt(mount);
    await root.finish();
    if (seed) await normalise(root.files, seed.hex("machine-id", 32));
    await nameRootByUuid(state, mount);
    if (verify) await verifyImage(state, mount);
  }
}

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

function systems(state: State): Mount[] {
  return state.storage.mounts.filter(({ root }) => !root);
}
