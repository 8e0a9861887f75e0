import { statSync } from "node:fs";
import { resolve } from "node:path";
import {
  appArmorProfile,
  hasDeviceMapper,
  hasLoopDevices,
  isRoot,
  mappedIds,
  mayMount,
} from "../host/machine/capabilities.js";
import { subordinateIds, SYSTEM_IDS } from "../host/machine/subordinate-ids.js";
import { which } from "../host/process/environment.js";
import { isolation } from "../host/machine/namespace.js";
import { Runner } from "../host/process/runner.js";
import { SpecError, toProblem, type Problem } from "../report/errors.js";
import type { BackendName } from "../storage/backend-name.js";
import { atStep, type Plan, type PlanEntry } from "./plan.js";
import type { Need } from "../steps/step.js";
import { PlanModel } from "../model/model.js";
import { problemIn } from "../steps/plugin-errors.js";

/** The back end to use. "auto" picks loop if this host can build the spec so, and else staged. */
export type BackendChoice = BackendName | "auto";

export interface StepNeed {
  readonly entry: PlanEntry;
  readonly need: Need;
}

export function chooseBackend(plan: Plan, choice: BackendChoice = "auto"): BackendName {
  if (choice !== "auto") return choice;
  if (loopObstacle()) return "staged";
  const canBuild = (backend: BackendName): boolean =>
    backendObstacles(backend, plan, needsOf(plan, backend)).length === 0;
  // LUKS and LVM can be staged where the kernel has no device-mapper.
  return hasDeviceMapper() || canBuild("loop") || !canBuild("staged") ? "loop" : "staged";
}

/** What each step needs on this back end. */
export function needsOf(plan: Plan, backend: BackendName): StepNeed[] {
  const context = { ...plan, backend, plan: new PlanModel(plan.steps) };
  return plan.steps.flatMap((entry) => {
    try {
      return (entry.definition.needs?.(entry.values, context) ?? []).map((need) => ({
        entry,
        need,
      }));
    } catch (error) {
      throw new SpecError([
        plan.secrets.maskProblem(atStep(entry, problemIn(entry.plugin, error))),
      ]);
    }
  });
}

/** The reasons why a back end cannot build a plan on this host. Each points at a step. */
export function backendObstacles(
  backend: BackendName,
  plan: Plan,
  needs: readonly StepNeed[],
): Problem[] {
  const first = (wanted: Need): PlanEntry | undefined =>
    needs.find(({ need }) => need === wanted)?.entry;
  const [volumes, mapper] = [first("volumes"), first("device-mapper")];
  const at = (entry: PlanEntry | undefined, problem: Problem | undefined): Problem[] =>
    entry && problem ? [atStep(entry, problem)] : [];
  if (backend === "loop") return [...at(volumes, loopObstacle()), ...at(mapper, mapperObstacle())];

  const refusal = (what: string): Problem => ({
    severity: "error",
    message: `the staged back end cannot ${what}`,
    hint: `that takes --backend loop${loopAdvice()}`,
  });
  return [
    ...at(volumes, idsObstacle()),
    ...at(mapper, refusal("reach LUKS or LVM volumes through device-mapper")),
    ...needs.flatMap(({ entry, need }) =>
      typeof need === "object" && "loopTo" in need ? at(entry, refusal(need.loopTo)) : [],
    ),
    ...at(volumes && firstOnExistingDisk(plan), refusal("change an existing image or a device")),
  ];
}

/** Whether a build runs in a user namespace. */
export function isRootless(backend?: BackendName): boolean {
  return backend === "staged" && !mayMount();
}

/** Why the host would refuse a build its namespaces. Only trying tells, and a real build does that anyway. */
export async function namespaceObstacles(backend?: BackendName): Promise<Problem[]> {
  const rootless = isRootless(backend);
  const lacksIds = idsObstacle() !== undefined || !(isRoot() || which("newuidmap"));
  if (!backend || (rootless ? lacksIds : !appArmorProfile())) return [];
  return isolation(new Runner(), rootless).then(
    () => [],
    (error: unknown) => [toProblem(error)],
  );
}

function loopAdvice(): string {
  if (!isRoot()) return ", which needs root: use sudo";
  return loopObstacle() ? ", which needs loop devices: give a container --privileged" : "";
}

function loopObstacle(): Problem | undefined {
  if (!isRoot())
    return {
      severity: "error",
      message: "the loop back end needs root",
      hint: "run the build with sudo, or use --backend staged",
    };
  if (mayMount() && hasLoopDevices()) return undefined;
  return {
    severity: "error",
    message: "the loop back end needs loop devices and the right to mount",
    hint: "in a container, pass --privileged; or use --backend staged",
  };
}

function mapperObstacle(): Problem | undefined {
  if (hasDeviceMapper()) return undefined;
  return {
    severity: "error",
    message: "LUKS and LVM need device-mapper, which this kernel lacks",
    hint: "run modprobe dm_mod on the host, or build in a virtual machine with a Debian kernel",
  };
}

function idsObstacle(): Problem | undefined {
  if (mappedIds() < SYSTEM_IDS) {
    return {
      severity: "error",
      message: `this user namespace has ${mappedIds()} id(s), too few for a system's owners`,
      hint: "build outside it, or give its user 65536 subordinate ids",
    };
  }
  try {
    if (!isRoot()) for (const file of ["/etc/subuid", "/etc/subgid"]) subordinateIds(file);
    return undefined;
  } catch (error) {
    return toProblem(error);
  }
}

/** The first step that works on a device, or on an image that no earlier step made. */
function firstOnExistingDisk({ steps }: Plan): PlanEntry | undefined {
  const made = new Set<string>();
  for (const step of steps) {
    for (const { role, value } of step.references) {
      if (role.is === "output" && isDevice(value)) return step;
      if (role.is === "output") made.add(resolve(value));
      if (role.is === "disk" && !made.has(resolve(value))) return step;
    }
  }
  return undefined;
}

export function isDevice(path: string): boolean {
  try {
    return statSync(path).isBlockDevice();
  } catch {
    return false;
  }
}
