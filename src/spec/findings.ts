import type { Place, Problem } from "../report/errors.js";
import { listSome } from "../report/suggest.js";
import { hintWithLookalike } from "./lookalikes.js";
import type { SpecNode } from "./node.js";

/** How many problems of each severity are kept. A generated spec could otherwise give millions. */
const MOST_KEPT = 200;

interface Details {
  /**
   * A hint that is costly to make can be a function, which is called only if the problem is kept.
   */
  readonly hint?: string | (() => string);
  /** For a value of several lines, how far below its first line the problem is. */
  readonly linesDown?: number;
  /** Notes on one topic are given once. By default the topic is the message. */
  readonly topic?: string;
}

/** Collects the problems of a spec, so that all are reported at once. */
export class Findings {
  /** The step that new problems belong to. */
  step: Problem["step"];
  private readonly kept: Problem[] = [];
  private readonly counts = { error: 0, warning: 0, note: 0 };
  /** For each topic, its one note and every place that the note applies to. */
  private readonly notes = new Map<string, { problem: Problem; places: Place[] }>();

  constructor(private readonly strict = false) {}

  get errorCount(): number {
    return this.counts.error;
  }

  add(kind: Problem["severity"], at: SpecNode, message: string, details: Details = {}): void {
    const severity = this.strict && kind === "warning" ? "error" : kind;
    const topic = details.topic ?? message;
    const earlier = kind === "note" ? this.notes.get(topic) : undefined;
    earlier?.places.push(at.source.locate(at.offset, details.linesDown).place);
    if (earlier) return;
    this.counts[severity]++;
    if (this.counts[severity] > MOST_KEPT) return;
    const given = typeof details.hint === "function" ? details.hint() : details.hint;
    const where = at.source.quote(at.offset, details.linesDown);
    const hint = kind === "note" ? given : hintWithLookalike(given, where.excerpt);
    const problem = { severity, message, hint, step: this.step, ...where };
    if (kind === "note") this.notes.set(topic, { problem, places: [where.place] });
    else this.kept.push(problem);
  }

  /** Adds a warning that has no place in the spec. */
  addGeneral(warning: Omit<Problem, "severity">): void {
    const severity = this.strict ? "error" : "warning";
    if (++this.counts[severity] <= MOST_KEPT) this.kept.push({ ...warning, severity });
  }

  /** The problems in the order of the spec. */
  list(): Problem[] {
    const notes = [...this.notes.values()].map(({ problem, places }) =>
      withPlaces(problem, places),
    );
    const problems = [...this.kept, ...notes].sort((a, b) =>
      a.place && a.place.file === b.place?.file ? a.place.line - b.place.line : 0,
    );
    for (const severity of ["error", "warning", "note"] as const) {
      const more = this.counts[severity] - MOST_KEPT;
      if (more > 0) problems.push({ severity, message: `${more} more are not shown` });
    }
    return problems;
  }
}

/** Adds to a note the places, after its own, where it also applies. */
function withPlaces(problem: Problem, places: readonly Place[]): Problem {
  const names = places.map(({ file, line }) =>
    file === problem.place?.file ? `line ${line}` : `${file}:${line}`,
  );
  const others = [...new Set(names)].slice(1);
  if (others.length === 0) return problem;
  const hint = [problem.hint, `also at ${listSome(others)}`].filter(Boolean).join("; ");
  return { ...problem, hint };
}
