import { existsSync, readFileSync, statSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { isWithin } from "../host/devices/mount-table.js";
import { PlanModel } from "../model/model.js";
import { activeText, holdsWord } from "../model/script-words.js";
import type { PlanEntry } from "../plan/plan.js";
import type { Made } from "./collect.js";

const LONGEST_SCRIPT = 1024 * 1024;

const active = (script: string): string => activeText(script, { withApt: true });

/** The step that shows signs of having changed on purpose what a claim is about, if one does. */
export function changerOf(
  claim: Made,
  claims: readonly Made[],
  steps: readonly PlanEntry[],
): PlanEntry | undefined {
  const signs = claim.changedBy ?? [];
  const names = signs.filter((sign) => typeof sign === "string");
  const isNamed = (things: readonly string[] = []): boolean =>
    things.some((thing) => names.includes(thing));
  return steps.find((step) => {
    const own = claims.filter(({ by }) => by === step && by !== claim.by);
    if (own.some(({ setsAtBoot }) => isNamed(setsAtBoot))) return true;
    if (step.number <= claim.by.number) return false;
    const text = codeOf(step, steps);
    return (
      own.some(({ sets }) => isNamed(sets)) ||
      new PlanModel([step]).all("packages").some(({ removes }) => isNamed(removes)) ||
      names.some((name) => writes(step, name)) ||
      signs.some((sign) => (typeof sign === "string" ? holdsWord(text, sign) : sign.test(text)))
    );
  });
}

/** Whether a step puts a file at this path, or below it. */
function writes(step: PlanEntry, path: string): boolean {
  const tree = step.references.find(({ role }) => role.is === "host-directory")?.value;
  return new PlanModel([step]).all("file").some((file) => {
    if (!path.startsWith("/") || file.listsMounts) return false;
    if (isWithin(file.path, path)) return true;
    return (
      file.isTree &&
      isWithin(path, file.path) &&
      (!tree || existsSync(join(tree, relative(file.path, path))))
    );
  });
}

/** A step's scripts, with the playbooks and the other scripts that they name. */
function codeOf(step: PlanEntry, steps: readonly PlanEntry[]): string {
  const own = new PlanModel([step])
    .all("code")
    .map(({ text }) => active(text))
    .join("\n");
  if (!own) return "";
  const sourcesOf = ({ references }: PlanEntry): string[] =>
    references.flatMap(({ role, value }) =>
      role.is === "body" ? value : role.is === "host-file" ? scriptAt(value) : [],
    );
  const isRun = (other: PlanEntry): boolean =>
    new PlanModel([other]).all("file").some(({ path }) => holdsWord(own, basename(path)));
  const copied = steps
    .filter(isRun)
    .flatMap(sourcesOf)
    .filter((text) => text.startsWith("#!"));
  const onHost = (own.match(/[\w./-]+\.sh\b/g) ?? []).map(scriptAt);
  return [own, ...[...sourcesOf(step), ...copied, ...onHost].map(active)].join("\n");
}

function scriptAt(path: string): string {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size < LONGEST_SCRIPT ? readFileSync(path, "utf8") : "";
  } catch {
    return "";
  }
}
