import { existsSync } from "node:fs";
import { dirname } from "node:path";
import type { Delivery } from "../publish/delivery.js";
import { ProblemsError, SpecError, usageError, type Problem } from "../report/errors.js";
import { Secrets } from "../report/secrets.js";
import { Findings } from "../spec/findings.js";
import { clobbered, type NamedFiles } from "./clobber.js";
import { checkDelivery } from "./delivery-check.js";
import type { SpecFile } from "./includes.js";
import type { Plan } from "./plan.js";
import { Planner } from "./planner.js";
import type { Registry } from "../steps/registry.js";
import type { Settings } from "../steps/step.js";
import type { LockSettings } from "../lock/lock.js";
import { checkDisks } from "./existing-disks.js";

/** The options that affect how a spec is checked and rendered. */
export interface PlanOptions extends Settings, Delivery {
  /** Template variables, as `--variable` sets them. They override the spec's own defaults. */
  readonly variables?: Readonly<Record<string, string>>;
  /** Warns of each of `variables` that no template reads, as the command line does. */
  readonly warnOfUnread?: boolean;
  /** Treats warnings about the spec as errors, and also those that say the image would not work. */
  readonly strict?: boolean;
}

/** Checks a whole spec. Throws a SpecError with every problem found, or returns the plan. */
export async function makePlan(
  spec: SpecFile,
  registry: Registry,
  options: PlanOptions & LockSettings,
): Promise<Plan> {
  const { rootfsTarball, output = options.image, image = options.output } = options;
  const inputs = { "the spec": spec.path, "the rootfs tarball": rootfsTarball };
  refuseClobbering("--output", options.output, inputs);
  refuseClobbering("--image", options.image, inputs);
  refuseClobbering("--rootfs-tarball", rootfsTarball, { "the spec": spec.path });

  refuseClobbering("--sbom", options.sbom, { ...inputs, "the image": output });
  checkLockOptions(options, { ...inputs, "the image": output, "the SBOM": options.sbom });

  const secrets = new Secrets();
  secrets.addNamed({ ...process.env, ...options.variables });
  const findings = new Findings(options.strict);
  const planner = new Planner(spec, registry, findings, secrets, inputs);
  let fatal: readonly Problem[] = [];
  try {
    const variables = { output, image, rootfs_tarball: rootfsTarball, ...options.variables };
    const given = Object.keys(options.variables ?? {});
    await planner.addFile({ chain: [spec], variables, given, conditions: [] });
    planner.checkPlan();
    if (findings.errorCount === 0) checkDisks(planner.steps, options, findings);
    // After an error, some templates may not have been seen.
    if (options.warnOfUnread && findings.errorCount === 0)
      for (const problem of planner.givenVariables.unread(given)) findings.addGeneral(problem);
  } catch (error) {
    if (!(error instanceof ProblemsError)) throw error;
    fatal = error.problems;
  }
  const problems = [...findings.list(), ...fatal].map((problem) => secrets.maskProblem(problem));
  if (findings.errorCount + fatal.length > 0) throw new SpecError(problems);
  problems.push(...checkDelivery(planner.steps, options));
  const { steps, omitted } = planner;
  const settings = { output, image, rootfsTarball, ...(options.lock && { lock: options.lock }) };
  return { steps, omitted, settings, problems, secrets };
}

function checkLockOptions(
  { lock, updateLock, updatePackage = [], lockMirror = [], vendor, offline }: LockSettings,
  others: NamedFiles,
): void {
  if (lock === "" || vendor === "") throw usageError("--lock and --vendor each need a name");
  const online = {
    "--update-lock": updateLock,
    "--update-package": updatePackage.length > 0,
    "--lock-mirror": lockMirror.length > 0,
  };
  for (const [option, value] of Object.entries({
    ...online,
    "--vendor": vendor,
    "--offline": offline,
  }))
    if (value && lock === undefined) throw usageError(`${option} needs a lock`, "add --lock FILE");
  for (const [option, value] of Object.entries(online))
    if (value && offline) throw usageError(`${option} needs the network, unlike --offline`);
  if (updateLock && updatePackage.length > 0)
    throw usageError(
      "--update-lock updates every package, so it does not go with --update-package",
    );
  if (lockMirror.some((address) => !/^https?:\/\/\S+$/.test(address)))
    throw usageError("--lock-mirror needs an address that starts with http:// or https://");
  refuseClobbering("--lock", lock, others);
  refuseClobbering("--vendor", vendor, { ...others, "the lock": lock });
}

/** Throws if the boot test could not write its report here, which it would learn only at its end. */
export function checkReport(path: string | undefined, others: NamedFiles): void {
  refuseClobbering("--junit", path, others);
  if (path !== undefined && !existsSync(dirname(path)))
    throw usageError(`--junit: the directory ${dirname(path)} does not exist`);
}

/** Throws if `path`, which `option` writes to, is the same file as one of `others`. */
export function refuseClobbering(
  option: string,
  path: string | undefined,
  others: NamedFiles,
): void {
  const victim = path === undefined ? undefined : clobbered(path, others);
  if (victim)
    throw usageError(
      `${option} names ${victim}, ${path ?? ""}, which would be overwritten`,
      "choose another file",
    );
}
