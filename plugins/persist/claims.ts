import { holderOf, type Claim, type ClaimContext } from "vmdb2-ts";

export function claimsOf(
  { persist: tag, paths }: { persist: string; paths: readonly string[] },
  { plan }: ClaimContext,
): Claim[] {
  const { path: point = "", root = tag } = plan.volume(tag).mount ?? {};
  const kept = paths.map((path) => {
    // A path on another volume stays there.
    const holder = holderOf(plan.system(root).mounts, path)?.path ?? "/";
    return {
      title: `a change to ${path} survives a reboot, on "${tag}"`,
      probe: ["change", path, holder === "/" ? `${point}/persist` : ""],
      afterReboot: ["is_kept", path],
      functions: new URL("claims.sh", import.meta.url),
    };
  });
  const identity = {
    title: "the machine's identity survives a reboot",
    probe: ["identity_is_on", point],
    afterReboot: "is_the_same",
    functions: new URL("../_shared/identity-claims.sh", import.meta.url),
  };
  return [...kept, identity];
}
