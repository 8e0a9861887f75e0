import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { checkName, type Delivery } from "../publish/delivery.js";
import { usageError, type Problem } from "../report/errors.js";
import { isDevice } from "./backend-choice.js";
import type { PlanEntry } from "./plan.js";

/** Throws if the plan's images cannot be delivered so; returns warnings about their names. */
export function checkDelivery(steps: readonly PlanEntry[], delivery: Delivery): Problem[] {
  const { format = "raw", compress, bmap, checksum, sbom } = delivery;
  const images = steps
    .flatMap(({ mentions }) =>
      mentions.flatMap(({ role, value }) => (role.is === "output" ? value : [])),
    )
    .filter((path) => !isDevice(path));
  const option =
    format !== "raw"
      ? "--format"
      : compress
        ? "--compress"
        : bmap
          ? "--bmap"
          : checksum
            ? "--checksum"
            : undefined;
  if (option && images.length === 0)
    throw usageError(
      `${option} is for an image file that a mkimg step makes, and the spec makes none`,
    );
  if (bmap && format !== "raw")
    throw usageError("--bmap is for raw images", "leave out --format or --bmap");
  if (sbom !== undefined && !existsSync(dirname(sbom)))
    throw usageError(`--sbom: the directory ${dirname(sbom)} does not exist`);
  return [...new Set(images)].flatMap((name) => checkName(name, delivery));
}
