import { printable } from "../host/process/lines.js";
import { formatProblem } from "../report/errors.js";
import { countVerdicts, type Outcome } from "./run.js";

/** The outcomes as JUnit XML, which CI services read. */
export function junit(outcomes: readonly Outcome[]): string {
  const { failed, skipped } = countVerdicts(outcomes);
  const time = outcomes.reduce((sum, { seconds }) => sum + seconds, 0).toFixed(3);
  const totals = attributes({ tests: outcomes.length, failures: failed, errors: 0, skipped, time });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites ${totals}>`,
    `  <testsuite name="scenarios" ${totals}>`,
    ...outcomes.map((outcome) => `    ${testCase(outcome)}`),
    "  </testsuite>",
    "</testsuites>\n",
  ].join("\n");
}

function testCase({ scenario, verdict, problems, seconds }: Outcome): string {
  const { file, line } = scenario.place;
  const time = seconds.toFixed(3);
  const start = `<testcase ${attributes({ name: scenario.name, classname: file, file, line, time })}>`;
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
