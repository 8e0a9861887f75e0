import { SpecError, type Place, type Problem } from "../report/errors.js";
import { didYouMean } from "../report/suggest.js";
import { BUILT_INS, type BuiltIn } from "./built-ins.js";
import type { Implementation, Scenario, Statement, Suite } from "./parse.js";

export interface BoundStatement extends Statement {
  readonly how: Implementation | BuiltIn;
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
    // The suite's own come first, so that a new built-in statement never breaks it.
    const own = matching(
      statement,
      suite.implementations.filter((candidate) => candidate.kind === kind),
    );
    const found =
      own.length > 0
        ? own
        : matching(
            statement,
            BUILT_INS.filter(({ kinds }) => kinds.includes(kind)),
          ).slice(0, 1);
    if (found.length === 0)
      return report(
        `nothing implements "${kind} ${text}"`,
        place,
        `add a block that starts with: IMPLEMENTS ${kind} ...`,
        allowMissingSteps ? "warning" : "error",
      );
    const places = own.map(({ how }) => `${how.place.file}:${how.place.line}`);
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
  const plain = (name: string): string => name.trim().replace(/\s+/g, " ").toLowerCase();
  const chosen = run.flatMap(
    (wanted) =>
      scenarios.find(({ name }) => plain(name) === plain(wanted)) ??
      report(
        `there is no scenario "${wanted}" to run`,
        undefined,
        didYouMean(wanted, [...names], "the scenarios are"),
      ),
  );
  if (problems.some(({ severity }) => severity === "error")) throw new SpecError(problems);
  return { scenarios: run.length > 0 ? [...new Set(chosen)] : scenarios, warnings: problems };
}

/** As in Yarn, it is an expression's first match that must reach the statement's end. */
function matching<How extends Implementation | BuiltIn>(
  statement: Statement,
  candidates: readonly How[],
) {
  return candidates.flatMap((how) => {
    how.pattern.lastIndex = 0;
    const [whole, ...groups] = (how.pattern.exec(statement.text) ?? []) as (string | undefined)[];
    return whole === statement.text
      ? { ...statement, how, groups: groups.map((group) => group ?? "") }
      : [];
  });
}
