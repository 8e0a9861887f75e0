import { holderOf } from "../host/devices/mount-table.js";
import { PlanModel } from "../model/model.js";
import { atStep, type Plan, type PlanEntry } from "../plan/plan.js";
import { BuildError, BuildFailure } from "../report/errors.js";
import type { Claim, ClaimContext } from "../steps/claim.js";
import { problemIn } from "../steps/plugin-errors.js";

const FUNCTIONS = new URL("system.sh", import.meta.url);
/** A boot empties or covers these, as everyone expects. */
const FLEETING = /^\/*(tmp|run|dev|proc|sys|var\/(run|lock))(\/|$)/;

/** A claim, and the step that makes it. */
export interface Made extends Claim {
  readonly by: PlanEntry;
}

/** The step that answers for the system as a whole: the one that installs it, or else mounts it. */
export function systemStep({ steps }: Plan): PlanEntry {
  const model = new PlanModel(steps);
  const [first] = [...model.all("bootstrap"), ...model.all("mount")];
  const entry = steps.find((step) => step === first?.step);
  if (entry) return entry;
  throw new BuildError("the spec mounts no system, so there is nothing to boot");
}

/** All that the steps claim, in their order. */
export async function collectClaims(plan: Plan, read: ClaimContext["read"]): Promise<Made[]> {
  const { steps } = plan;
  const whole = new PlanModel(steps);
  const apt = {
    title: "apt can read its sources",
    probe: "apt_reads_sources",
    functions: FUNCTIONS,
  };
  const claims: Made[] = [{ ...apt, by: systemStep(plan) }];
  for (const [index, step] of steps.entries()) {
    const [before, after] = [
      new PlanModel(steps.slice(0, index)),
      new PlanModel(steps.slice(index + 1)),
    ];
    try {
      const own = await step.definition.claims?.(step.values, {
        step,
        plan: whole,
        before,
        after,
        read,
      });
      claims.push(
        ...[...(own ?? []), ...filesInSight(step, whole)].map((claim) => ({ ...claim, by: step })),
      );
    } catch (error) {
      const problem = atStep(step, problemIn(step.plugin, error));
      throw new BuildFailure([plan.secrets.maskProblem(problem)], { cause: error });
    }
  }
  return claims;
}

/** Any step that declares a file claims that no mount hides it. */
function filesInSight(step: PlanEntry, plan: PlanModel): Claim[] {
  const { mounts } = plan.system(plan.all("mount")[0]?.volume ?? "");
  return new PlanModel([step]).all("file").flatMap(({ path: written }) => {
    const path = `/${written.split("/").filter(Boolean).join("/")}`;
    // Without this file, nothing would have been mounted.
    if (FLEETING.test(path) || ["/", "/etc/fstab"].includes(path)) return [];
    const probe = ["in_sight", holderOf(mounts, path)?.path ?? "/", path];
    return { title: `no mount hides ${path}`, probe, functions: FUNCTIONS };
  });
}
