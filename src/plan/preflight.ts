import { statSync } from "node:fs";
import { dirname } from "node:path";
import { isRoot } from "../host/machine/capabilities.js";
import { sourceDateEpoch } from "../host/process/environment.js";
import { describeMissing, missingTools, tool, type Tool } from "../host/machine/tools.js";
import { deliveryTools, type Delivery } from "../publish/delivery.js";
import type { Problem } from "../report/errors.js";
import type { BackendName } from "../storage/backend-name.js";
import { backendObstacles, chooseBackend, needsOf, type BackendChoice } from "./backend-choice.js";
import { atStep, type Plan } from "./plan.js";
import type { Reference } from "./values.js";
import { clobbered } from "./clobber.js";
import { isResult } from "../steps/key-types.js";

export interface Preflight {
  /** Undefined if no step formats or mounts a volume. */
  readonly backend?: BackendName;
  /** The missing tools that `--install-deps` could install. */
  readonly missing: readonly Tool[];
  /** Everything that stands in the way, including one error that names the missing tools. */
  readonly problems: readonly Problem[];
}

/** Finds all that this host lacks for a plan. It changes nothing. */
export function preflight(
  plan: Plan,
  options: Delivery & { readonly backend?: BackendChoice } = {},
): Preflight {
  const backend = chooseBackend(plan, options.backend);
  const needs = needsOf(plan, backend);
  const hasVolumes = needs.some(({ need }) => need === "volumes");
  const tools = needs.flatMap(({ need }) =>
    typeof need === "object" && "package" in need ? need : [],
  );
  const lacking = missingTools([
    tool("flock", "util-linux"),
    ...(hasVolumes ? volumeTools(backend) : []),
    ...tools,
    ...deliveryTools(options),
  ]);
  const missing = lacking.filter(({ obstacle }) => !obstacle);
  const problems: Problem[] = [
    ...(missing.length > 0 ? [describeMissing(missing)] : []),
    ...lacking.flatMap(({ obstacle }): Problem[] =>
      obstacle ? [{ severity: "error", ...obstacle }] : [],
    ),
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
    // A missing file is only a warning if an earlier script may create it, or the step may be
    // skipped.
    const severity = afterScript || entry.unless.length > 0 ? "warning" : "error";
    for (const reference of entry.references) {
      const fault = referenceFault(reference);
      const hint = "a relative path starts at the working directory, not at the spec";
      if (fault) problems.push(atStep(entry, { severity, message: fault, hint }, reference.key));
      const message = isResult(reference.role) && overwritten(reference, plan);
      if (message) problems.push(atStep(entry, { severity: "error", message }, reference.key));
    }
    afterScript ||= entry.definition.scripted === true;
  }
  return problems;
}

/** Says which other file of the plan a step's result would replace, if any. */
function overwritten(result: Reference, { steps }: Plan): string | undefined {
  const others = steps.flatMap(({ number, references }) =>
    references
      .filter((other) => other !== result && /^(host-file|output|disk)$/.test(other.role.is))
      .map(({ key, value }) => [`the "${key}" of step ${number}`, value] as const),
  );
  const victim = clobbered(result.value, Object.fromEntries(others));
  return victim && `${result.value} is ${victim}, and would be overwritten`;
}

/** What is wrong with the host's file or directory that a value names, if it names one. */
function referenceFault({ role, value }: Reference): string | undefined {
  if (role.is === "output") return pathFault(dirname(value), true);
  if (role.is === "host-directory") return pathFault(value, true);
  if (role.is === "host-file") return pathFault(value, false);
  return undefined;
}

function pathFault(path: string, directory: boolean): string | undefined {
  try {
    return statSync(path).isDirectory() === directory
      ? undefined
      : `${path} is ${directory ? "not " : ""}a directory`;
  } catch {
    return `cannot find the ${directory ? "directory" : "file"} ${path}`;
  }
}
