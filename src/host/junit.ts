import { formatProblem, type Place, type Problem } from "../report/errors.js";
import { printable } from "./process/lines.js";

interface TestCase {
  readonly name: string;
  readonly place: Place;
  readonly verdict: "passed" | "failed" | "skipped";
  /** Why it failed, or was skipped. */
  readonly problems: readonly Problem[];
  readonly seconds: number;
}

/** The outcomes of a suite as JUnit XML, which CI services read. */
export function junit(suite: string, outcomes: readonly TestCase[]): string {
  const count = (wanted: string): number =>
    outcomes.filter(({ verdict }) => verdict === wanted).length;
  const [failed, skipped] = [count("failed"), count("skipped")];
  const time = outcomes.reduce((sum, { seconds }) => sum + seconds, 0).toFixed(3);
  const totals = attributes({ tests: outcomes.length, failures: failed, errors: 0, skipped, time });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="${suite}" ${totals}>`,
    ...outcomes.map((outcome) => `    ${testCase(outcome)}`),
    "  </testsuite>",
    "</testsuites>\n",
  ].join("\n");
}

function testCase({ name, place, verdict, problems, seconds }: TestCase): string {
  const { file, line } = place;
  const time = seconds.toFixed(3);
  const start = `<testcase ${attributes({ name, classname: file, file, line, time })}>`;
  if (verdict === "passed") return `${start}</testcase>`;
  const element = verdict === "failed" ? "failure" : "skipped";
  const message = attributes({ message: problems[0]?.message ?? "" });
  const details = escape(problems.map(formatProblem).join("\n"));
  return `${start}<${element} ${message}>${details}</${element}></testcase>`;
}

function attributes(values: Readonly<Record<string, string | number>>): string {
  return Object.entries(values)
    .map(([name, value]) => `${name}="${escape(String(value))}"`)
    .join(" ");
}

function escape(text: string): string {
  return printable(text)
    .replace(/[\uFFFE\uFFFF]/g, "")
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
