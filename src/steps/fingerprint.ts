import { createHash } from "node:crypto";
import { closeSync, openSync, readSync } from "node:fs";
import { factsOf, type PlannedStep } from "../model/planned-step.js";

/** The flag that unpack-rootfs sets once it has unpacked a tarball. */
export const ROOTFS_UNPACKED = "rootfs_unpacked";

/**
 * A hash of the steps that a rootfs tarball lets a build skip, or undefined if there are none. A
 * tarball stores it, so that a build can tell whether the tarball was made by the same steps.
 */
export function rootfsFingerprint(steps: readonly PlannedStep[]): string | undefined {
  const packing = factsOf(steps, "tarball").findLast(({ action }) => action === "pack");
  const replaced = steps
    .slice(0, packing && steps.indexOf(packing.step))
    .filter(({ unless }) => unless.includes(ROOTFS_UNPACKED));
  if (replaced.length === 0) return undefined;
  // Hashing anything else would make every stored tarball look stale. Hence only the keys that
  // the spec wrote, and no tags.
  const described = replaced.map(({ name, given, hostFiles = [] }) => [
    name,
    Object.entries(given).sort(([a], [b]) => (a < b ? -1 : 1)),
    ...hostFiles.map(digestOrNull),
  ]);
  return createHash("sha256").update(JSON.stringify(described)).digest("hex").slice(0, 32);
}

/** A script may make the file later in the build, and a step that needs it reports its absence. */
function digestOrNull(path: string): string | null {
  try {
    return digestFileSync(path);
  } catch {
    return null;
  }
}

function digestFileSync(path: string): string {
  const [file, hash, buffer] = [openSync(path, "r"), createHash("sha256"), Buffer.alloc(1 << 20)];
  try {
    for (let size; (size = readSync(file, buffer)) > 0;) hash.update(buffer.subarray(0, size));
    return hash.digest("hex");
  } finally {
    closeSync(file);
  }
}
