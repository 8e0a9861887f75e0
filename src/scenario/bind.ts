import { SpecError, type Place, type Problem } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import { BUILT_INS, type BuiltIn } from "./built-ins.js";
import type { Implementation, Scenario, Statement, Suite } from "./parse.js";

/** A statement, with the implementation whose pattern it matches. */
export interface BoundStatement extends Statement {
  readonly implementation: Implementation | BuiltIn;
  /** What the pattern's groups captured. */
  readonly groups: readonly string[];
}

export interface BoundScenario extends Omit<Scenario, "statements"> {
  readonly statements: readonly BoundStatement[];
}

export interface Selection {
  /** The names of the scenarios to run; by default all. */
  readonly run?: readonly string[];
  /** Leave out, with a warning, the scenarios that have a statement which nothing implements. */
  readonly allowMissingSteps?: boolean;
}

/** Finds each statement's one implementation. Throws a SpecError with every fault of the suite. */
export function bindSuite(
  suite: Suite,
  { run = [], allowMissingSteps }: Selection,
): { scenarios: BoundScenario[]; warnings: Problem[] } {
  const problems = [...suite.problems];
  const report = (
    message: string,
    place?: Place,
    hint?: string,
    severity: Problem["severity"] = "error",
  ): [] => {
    problems.push({ severity, message, place, hint });
    return [];
  };
  const bind = (statement: Statement): BoundStatement[] => {
    const { kind, text, place } = statement;
    const ofSuite = suite.implementations.filter((candidate) => candidate.kind === kind);
    const builtIns = BUILT_INS.filter(({ kinds }) => kinds.includes(kind));
    const own = matching(statement, ofSuite);
    // The suite's own implementations come first, so that a new built-in never breaks a suite.
    const found = own.length > 0 ? own : matching(statement, builtIns).slice(0, 1);
    if (found.length === 0)
      return report(
        `nothing implements "${kind} ${text}"`,
        place,
        `add a block that starts with: IMPLEMENTS ${kind} ...`,
        allowMissingSteps ? "warning" : "error",
      );
    const places = own.map(
      ({ implementation }) => `${implementation.place.file}:${implementation.place.line}`,
    );
    return found.length > 1
      ? report(`"${kind} ${text}" has several implementations: ${places.join(", ")}`, place)
      : found;
  };

  if (suite.scenarios.length === 0)
    report("there are no scenarios", undefined, "start one with SCENARIO, in a code block");
  const names = new Set<string>();
  const scenarios = suite.scenarios.flatMap((scenario) => {
    const { name, place, statements } = scenario;
    if (names.has(name)) report(`another scenario is named "${name}" too`, place);
    names.add(name);
    if (!statements.some(({ kind }) => kind === "THEN"))
      report(`the scenario "${name}" has no THEN`, place);
    const bound = statements.flatMap(bind);
    return bound.length === statements.length ? { ...scenario, statements: bound } : [];
  });
  const normalise = (name: string): string => name.trim().replace(/\s+/g, " ").toLowerCase();
  const chosen = run.flatMap(
    (wanted) =>
      scenarios.find(({ name }) => normalise(name) === normalise(wanted)) ??
      report(
        `there is no scenario "${wanted}" to run`,
        undefined,
        didYouMean(wanted, [...names], "the scenarios are"),
      ),
  );
  if (problems.some(({ severity }) => severity === "error")) throw new SpecError(problems);
  return { scenarios: run.length > 0 ? [...new Set(chosen)] : scenarios, warnings: problems };
}

/**
 * The candidates whose pattern matches the whole statement. As in Yarn, only a pattern's first
 * match counts: if that stops short of the end, no longer one is tried.
 */
function matching<T extends Implementation | BuiltIn>(
  statement: Statement,
  candidates: readonly T[],
) {
  return candidates.flatMap((implementation) => {
    implementation.pattern.lastIndex = 0;
    const [whole, ...groups] = (implementation.pattern.exec(statement.text) ?? []) as (
      string | undefined
    )[];
    return whole === statement.text
      ? { ...statement, implementation, groups: groups.map((group) => group ?? "") }
      : [];
  });
}
