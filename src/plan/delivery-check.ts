import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { checkName, type Delivery } from "../publish/delivery.js";
import { usageError, type Problem } from "../report/errors.js";
import { isDevice } from "./backend-choice.js";
import type { PlanEntry } from "./plan.js";
import { isResult } from "../steps/key-types.js";

/**
 * Throws if options such as `--format` and `--bmap` do not suit the plan or each other. Returns
 * warnings about images whose names suggest another format.
 */
export function checkDelivery(steps: readonly PlanEntry[], delivery: Delivery): Problem[] {
  const { format = "raw", compress, bmap, checksum, sbom } = delivery;
  const images = steps
    .flatMap(({ references }) =>
      references.flatMap(({ role, value }) =>
        role.is === "output" && !isResult(role) ? value : [],
      ),
    )
    .filter((path) => !isDevice(path));
  const given = {
    "--format": format !== "raw",
    "--compress": compress,
    "--bmap": bmap,
    "--checksum": checksum,
  };
  const option = Object.entries(given).find(([, value]) => value)?.[0];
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
