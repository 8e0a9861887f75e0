import { printable } from "../host/lines.js";
import { formatProblem } from "../report/errors.js";
import type { Outcome } from "./run.js";

/** The report that CI services read. */
export function junit(outcomes: readonly Outcome[]): string {
  const count = (wanted: Outcome["verdict"]): number =>
    outcomes.filter(({ verdict }) => verdict === wanted).length;
  const total = outcomes.reduce((sum, { seconds }) => sum + seconds, 0);
  const totals = `tests="${outcomes.length}" failures="${count("failed")}" errors="0" skipped="${count("skipped")}" time="${total.toFixed(3)}"`;
  const cases = outcomes.map(({ scenario: { name, place }, verdict, problems, seconds }) => {
    const element = { passed: "", failed: "failure", skipped: "skipped" }[verdict];
    const detail =
      element &&
      `<${element} message="${escape(problems[0]?.message ?? "")}">${escape(problems.map(formatProblem).join("\n"))}</${element}>`;
    return `    <testcase name="${escape(name)}" classname="${escape(place.file)}" file="${escape(place.file)}" line="${place.line}" time="${seconds.toFixed(3)}">${detail}</testcase>\n`;
  });
  return `<?xml version="1.0" encoding="UTF-8"?>\n<testsuites ${totals}>\n  <testsuite name="scenarios" ${totals}>\n${cases.join("")}  </testsuite>\n</testsuites>\n`;
}

function escape(text: string): string {
  return printable(text)
    .replace(/[\uFFFE\uFFFF]/g, "")
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
