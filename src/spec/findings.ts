import type { Problem } from "../report/errors.js";
import type { SpecNode } from "./node.js";

/** More than anyone reads; a generated spec could otherwise give millions. */
const MOST_KEPT = 200;

interface Details {
  /** A function is called only if the problem is kept. */
  readonly hint?: string | (() => string);
  readonly linesDown?: number;
}

/** Collects the problems of a spec, so that all are reported at once. */
export class Findings {
  /** The step that new problems belong to. */
  step: Problem["step"];
  private readonly kept: Problem[] = [];
  private readonly counts = { error: 0, warning: 0, note: 0 };

  constructor(private readonly strict = false) {}

  get errorCount(): number {
    return this.counts.error;
  }

  add(kind: Problem["severity"], at: SpecNode, message: string, details: Details = {}): void {
    const severity = this.strict && kind === "warning" ? "error" : kind;
    if (++this.counts[severity] > MOST_KEPT) return;
    const hint = typeof details.hint === "function" ? details.hint() : details.hint;
    const where = at.source.locate(at.offset, details.linesDown);
    this.kept.push({ severity, message, hint, step: this.step, ...where });
  }

  /** The problems in the order of the spec. */
  list(): Problem[] {
    const problems = this.kept.toSorted((a, b) =>
      a.place && a.place.file === b.place?.file ? a.place.line - b.place.line : 0,
    );
    for (const severity of ["error", "warning", "note"] as const) {
      const more = this.counts[severity] - MOST_KEPT;
      if (more > 0) problems.push({ severity, message: `${more} more are not shown` });
    }
    return problems;
  }
}
