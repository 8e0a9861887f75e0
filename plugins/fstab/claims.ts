import type { Claim, ClaimContext } from "vmdb2-ts";
import { SWAP_FILE, type Pairs } from "./extras.js";
import { fstabChanges } from "../_shared/fstab.js";

export function claimsOf(
  values: { tmpfs: Pairs; bind: Pairs; "swap-file"?: number },
  { before, after }: ClaimContext,
): Claim[] {
  const claim = (title: string, ...probe: string[]): Claim => ({
    ...{ title, probe, changedBy: fstabChanges(after) },
    functions: new URL("claims.sh", import.meta.url),
  });
  const swaps = new Set(before.all("filesystem").map(({ volume }) => volume));
  const tags = [...swaps].filter((tag) => before.volume(tag).filesystem?.type === "swap");
  return [
    ...values.tmpfs.map(([point]) => claim(`${point} is in memory`, "in_memory", point)),
    ...values.bind.map(([point, source]) =>
      claim(`${point} shows ${source}`, "shows", point, source),
    ),
    ...(tags.length > 0
      ? [
          claim(
            `the system swaps to ${tags.map((tag) => `"${tag}"`).join(" and ")}`,
            "swaps",
            "^/dev/[^z]",
            String(tags.length),
          ),
        ]
      : []),
    ...(values["swap-file"]
      ? [claim(`the system swaps to ${SWAP_FILE}`, "swaps", `^${SWAP_FILE} `, "1")]
      : []),
  ];
}
