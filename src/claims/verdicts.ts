import type { Plan } from "../plan/plan.js";
import type { Problem } from "../report/errors.js";
import type { ClaimEvent, ClaimResult, Listener } from "../report/events.js";
import { changerOf } from "./changes.js";
import type { Made } from "./collect.js";

const LABELS = { passed: "ok", failed: "FAILED", unchecked: "not checked" };

/** Gives each claim its one verdict, and tells the user. */
export class Verdicts {
  readonly results: ClaimResult[] = [];
  private readonly judged = new Set<Made>();
  private readonly seconds = new Map<Made, number>();

  /** `waivers` are texts. A claim whose title holds one of them cannot fail. */
  constructor(
    private readonly plan: Plan,
    private readonly claims: readonly Made[],
    private readonly waivers: readonly string[],
    private readonly emit: Listener,
  ) {}

  /** The claims that have no verdict yet. */
  get open(): Made[] {
    return this.claims.filter((claim) => !this.judged.has(claim));
  }

  spend(claim: Made, seconds: number): void {
    this.seconds.set(claim, seconds + (this.seconds.get(claim) ?? 0));
  }

  pass(claim: Made): void {
    this.record(claim, { verdict: "passed" });
  }

  skip(claim: Made, reason: string): void {
    this.record(claim, { verdict: "unchecked", reason: this.plan.secrets.mask(reason) });
  }

  fail(claim: Made, found: string, expected = claim.expect ?? claim.title): void {
    const { secrets, steps } = this.plan;
    const changer = changerOf(claim, this.claims, steps);
    const excuse = this.waivers.some((text) => claim.title.includes(text))
      ? "it is waived"
      : changer && `step ${changer.number} (${changer.name}) changes that`;
    if (excuse) this.skip(claim, `${excuse}; found: ${found.split("\n", 1)[0] ?? ""}`);
    else
      this.record(claim, {
        verdict: "failed",
        expected: secrets.mask(expected),
        found: secrets.mask(found),
      });
  }

  private record(
    claim: Made,
    outcome: Pick<ClaimResult, "verdict" | "expected" | "found" | "reason">,
  ): void {
    const { number, name, node } = claim.by;
    const { place } = node.source.locate(node.offset);
    const title = this.plan.secrets.mask(claim.title);
    const result = {
      title,
      ...outcome,
      step: { number, name },
      place,
      seconds: this.seconds.get(claim) ?? 0,
    };
    this.judged.add(claim);
    this.results.push(result);
    const why = outcome.reason === undefined ? "" : `, since ${outcome.reason}`;
    const message = `${LABELS[outcome.verdict].padEnd(11)} ${place.file}:${place.line}: step ${number} (${name}): ${title}${why}`;
    const event: ClaimEvent = { type: "info", message, claim: result };
    this.emit(event);
  }
}

/** The error for a claim that has failed. */
export function problemOf({
  title,
  step,
  place,
  expected = title,
  found = "",
}: ClaimResult): Problem {
  const [first = "", ...rest] = found.split("\n");
  return {
    ...{ severity: "error", step, place },
    message: `the booted system breaks the claim that ${title}`,
    output: [`expected: ${expected}`, `found: ${first}`, ...rest],
  };
}
