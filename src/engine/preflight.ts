import { statSync } from "node:fs";
import { dirname } from "node:path";
import { hasDeviceMapper, hasLoopDevices, isRoot, mayMount } from "../host/capabilities.js";
import { describeMissing, missingTools, tool, type Tool } from "../host/tools.js";
import type { Problem } from "../report/errors.js";
import { atStep, type Plan, type PlanEntry } from "./plan.js";

const BASIC_TOOLS = [tool("flock", "util-linux")];
const VOLUME_TOOLS = [
  ...["mount", "umount", "losetup"].map((name) => tool(name, "mount")),
  ...["addpart", "blkid", "blockdev", "fstrim", "partx", "wipefs"].map((name) =>
    tool(name, "util-linux"),
  ),
];

export interface Preflight {
  readonly missing: readonly Tool[];
  /** Includes the one that names the missing tools. */
  readonly problems: readonly Problem[];
}

/** Finds all that this host lacks for a plan. It changes nothing. */
export function preflight(plan: Plan): Preflight {
  const needs = plan.steps.flatMap((entry) =>
    (entry.definition.needs?.(entry.values, plan) ?? []).map((need) => ({ entry, need })),
  );
  const first = (capability: string): PlanEntry | undefined =>
    needs.find(({ need }) => need === capability)?.entry;
  const [volumes, mapper] = [first("volumes"), first("device-mapper")];
  const tools = needs.flatMap(({ need }) => (typeof need === "string" ? [] : need));
  const missing = missingTools([...BASIC_TOOLS, ...(volumes ? VOLUME_TOOLS : []), ...tools]);

  const problems = missing.length > 0 ? [describeMissing(missing)] : [];
  const obstacle = volumes && loopObstacle();
  if (volumes && obstacle) problems.push(atStep(volumes, obstacle));
  if (mapper && !hasDeviceMapper()) {
    problems.push(
      atStep(mapper, {
        severity: "error",
        message: "LUKS and LVM need device-mapper, which this kernel lacks",
        hint: "run modprobe dm_mod on the host, or build in a virtual machine with a Debian kernel",
      }),
    );
  }
  return {
    missing,
    problems: [...problems, ...missingFiles(plan)].map((problem) =>
      plan.secrets.maskProblem(problem),
    ),
  };
}

function loopObstacle(): Problem | undefined {
  if (!isRoot())
    return { severity: "error", message: "this step needs root", hint: "run the build with sudo" };
  if (mayMount() && hasLoopDevices()) return undefined;
  return {
    severity: "error",
    message: "this step needs loop devices and the right to mount",
    hint: "in a container, pass --privileged",
  };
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
