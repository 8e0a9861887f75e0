import { statSync } from "node:fs";
import { dirname } from "node:path";
import { isRoot } from "../host/capabilities.js";
import { sourceDateEpoch } from "../host/environment.js";
import { describeMissing, missingTools, tool, type Tool } from "../host/tools.js";
import { deliveryTools, type Delivery } from "../publish/delivery.js";
import type { Problem } from "../report/errors.js";
import type { BackendName } from "../storage/backend.js";
import { backendObstacles, chooseBackend, type BackendChoice } from "./backend-choice.js";
import { atStep, type Plan } from "./plan.js";

export interface Preflight {
  /** Undefined if no step formats or mounts a volume. */
  readonly backend?: BackendName;
  readonly missing: readonly Tool[];
  /** Includes the one that names the missing tools. */
  readonly problems: readonly Problem[];
}

/** Finds all that this host lacks for a plan. It changes nothing. */
export function preflight(
  plan: Plan,
  options: Delivery & { readonly backend?: BackendChoice } = {},
): Preflight {
  const backend = chooseBackend(options.backend);
  const surroundings = { ...plan, backend };
  const needs = plan.steps.flatMap((entry) =>
    (entry.definition.needs?.(entry.values, surroundings) ?? []).map((need) => ({ entry, need })),
  );
  const hasVolumes = needs.some(({ need }) => need === "volumes");
  const tools = needs.flatMap(({ need }) =>
    typeof need === "object" && "package" in need ? need : [],
  );
  const missing = missingTools([
    tool("flock", "util-linux"),
    ...(hasVolumes ? volumeTools(backend) : []),
    ...tools,
    ...deliveryTools(options),
  ]);
  const problems = [
    ...(missing.length > 0 ? [describeMissing(missing)] : []),
    ...backendObstacles(backend, plan, needs),
    ...missingFiles(plan),
  ];
  if (sourceDateEpoch() !== undefined && hasVolumes && backend === "loop")
    problems.push({
      severity: "note",
      message: "SOURCE_DATE_EPOCH is set, but only --backend staged is reproducible",
    });
  return {
    backend: hasVolumes ? backend : undefined,
    missing,
    problems: problems.map((problem) => plan.secrets.maskProblem(problem)),
  };
}

function volumeTools(backend: BackendName): Tool[] {
  const from = (name: string, ...commands: string[]): Tool[] =>
    commands.map((command) => tool(command, name));
  const common = [...from("mount", "mount", "umount"), ...from("util-linux", "blkid", "partx")];
  if (backend === "loop")
    return [
      ...common,
      tool("losetup", "mount"),
      ...from("util-linux", "blockdev", "fstrim", "wipefs"),
    ];
  return [
    ...common,
    ...(isRoot() ? [] : [tool("newuidmap", "uidmap")]),
    ...(sourceDateEpoch() === undefined ? [] : [tool("sfdisk", "fdisk")]),
  ];
}

function missingFiles(plan: Plan): Problem[] {
  const problems: Problem[] = [];
  let afterScript = false;
  for (const entry of plan.steps) {
    // A script may yet make the file, and a skipped step never reads it.
    const severity = afterScript || entry.unless.length > 0 ? "warning" : "error";
    for (const { role, value, key } of entry.mentions) {
      const fault =
        role.is === "output"
          ? faultOf(dirname(value), true)
          : role.is.startsWith("host-")
            ? faultOf(value, role.is === "host-directory")
            : undefined;
      const hint = "a relative path starts at the working directory, not at the spec";
      if (fault) problems.push(atStep(entry, { severity, message: fault, hint }, key));
    }
    afterScript ||= entry.definition.scripted === true;
  }
  return problems;
}

function faultOf(path: string, directory: boolean): string | undefined {
  try {
    return statSync(path).isDirectory() === directory
      ? undefined
      : `${path} is ${directory ? "not " : ""}a directory`;
  } catch {
    return `cannot find the ${directory ? "directory" : "file"} ${path}`;
  }
}
