import { mayMount } from "../host/machine/capabilities.js";
import { BuildFailure } from "../report/errors.js";
import { makePlan, type PlanOptions } from "../plan/make-plan.js";
import type { Plan } from "../plan/plan.js";
import { preflight } from "../plan/preflight.js";
import { readSpec } from "../plan/read-spec.js";
import { Registry } from "../steps/registry.js";
import type { BuildResult, RunSettings } from "./run.js";
import type { Step } from "../steps/step.js";

/** What `build` and `plan` take. Only `spec` is required. */
export interface BuildOptions extends PlanOptions, RunSettings {
  /** The spec's path, or its text with a name for messages. */
  readonly spec: string | { readonly name: string; readonly text: string };
  /** Steps of your own, beside the built-in ones. */
  readonly steps?: readonly Step[];
  /** Files, directories or packages from which to load more steps. */
  readonly plugins?: readonly string[];
}

/** Checks a spec and returns its plan, changing nothing. Throws a SpecError if the spec is bad. */
export async function plan(options: BuildOptions): Promise<Plan> {
  const { spec } = options;
  const file =
    typeof spec === "string"
      ? await readSpec(spec)
      : { name: spec.name, bytes: Buffer.from(spec.text) };
  return makePlan(file, await Registry.load(options.steps, options.plugins), options);
}

/** Plans and runs a build. Throws a SpecError if the spec is bad, or a BuildFailure. */
export async function build(options: BuildOptions): Promise<BuildResult> {
  const planned = await plan(options);
  const { backend, problems: lacking } = preflight(planned, options);
  const problems = [...planned.problems, ...lacking];
  if (backend && !mayMount()) {
    const hint =
      "run the command instead, or start this program under: unshare --map-auto --map-root-user --mount";
    problems.push({
      severity: "error",
      message: "a build from code needs the right to mount",
      hint,
    });
  }
  const errors = problems.filter(({ severity }) => severity === "error");
  for (const problem of problems)
    if (problem.severity !== "error") options.onEvent?.({ type: "problem", problem });
  if (errors.length > 0) throw new BuildFailure(errors);
  // Loaded late, so that planning alone starts quickly.
  return (await import("./run.js")).runPlan(planned, options);
}
