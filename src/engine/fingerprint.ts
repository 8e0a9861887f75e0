import { createHash } from "node:crypto";
import type { PlannedStep } from "./step.js";

/** The flag that unpack-rootfs sets. */
export const ROOTFS_UNPACKED = "rootfs_unpacked";

/**
 * Names what a rootfs tarball stands in for: the steps that it lets a build skip. Undefined if
 * there are none. Tarballs store it, so a change here makes every user's look stale; that is why
 * it takes only the keys that the spec wrote, and no tags.
 */
export function rootfsFingerprint(steps: readonly PlannedStep[]): string | undefined {
  const end = steps.findLastIndex(({ name }) => name === "cache-rootfs");
  const replaced = (end < 0 ? steps : steps.slice(0, end)).filter(({ unless }) =>
    unless.includes(ROOTFS_UNPACKED),
  );
  if (replaced.length === 0) return undefined;
  const described = replaced.map(({ name, given }) => [
    name,
    Object.entries(given).sort(([a], [b]) => (a < b ? -1 : 1)),
  ]);
  return createHash("sha256").update(JSON.stringify(described)).digest("hex").slice(0, 32);
}
