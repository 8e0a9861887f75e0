// Runs the slow tests and the smoke scenarios, several at a time, and prints a line for each.
// test/suite starts it, and docs/development.md describes it.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { stripVTControlCharacters } from "node:util";
import { program } from "commander";
import { execa } from "execa";
import { cover } from "../test/slow/pairs.js";

/** What .ci/run has time for. The longest is first. */
const IN_CI = [
  "smoke: sealed.vmdb boots under Secure Boot",
  "smoke: rpi4.vmdb, by an ordinary user",
  "slow: pairs, spec 6",
  "smoke: base.vmdb on loop",
  "slow: pairs, spec 14",
  "slow: pairs, spec 12",
  "slow: mirror",
];
/** The files in which each test is a part of its own, with the first words of their titles. */
const SPLIT = {
  examples: readdirSync("examples").filter((file) => file.endsWith(".vmdb")),
  pairs: cover().map((_, index) => `spec ${index + 1}`),
};
/** These start first, so that none of them is left to run alone at the end. */
const LONGEST = [
  "claims",
  "short-cuts",
  "containers",
  "guest-kernel",
  "faults",
  "staged",
  "lock",
  "cache",
  "stand-ins",
];

program
  .name("test/suite")
  .argument("[PATTERN...]", "run only the parts whose names match one of these")
  .option("--ci", "run the parts that .ci/run does, and not the others")
  .option("--continue", "leave out the parts that have passed since the last fresh start")
  .option("--jobs <N>", "run this many at once", Number, Math.min(availableParallelism(), 4))
  .option("--list", "only name the parts")
  .parse();
const options = program.opts();
const RECORDS = `/var/tmp/vmdb2-ts-suite${options.ci ? "-ci" : ""}`;

const parts = selectParts();
if (options.list) console.log(parts.map(({ name }) => name).join("\n"));
else process.exitCode = (await runAll()) ? 0 : 1;

function selectParts() {
  const slow = readdirSync("test/slow")
    .flatMap((file) => /^(.*)\.test\.ts$/.exec(file)?.[1] ?? [])
    .sort((a, b) => LONGEST.includes(b) - LONGEST.includes(a))
    .flatMap((name) => {
      const command = ["test/slow/run", `/${name}.test.ts`];
      const own = (test) => ({
        name: `slow: ${name}, ${test}`,
        command: [...command, "-t", `^${test} `],
      });
      return SPLIT[name]?.map(own) ?? { name: `slow: ${name}`, command };
    });
  const smoke = readdirSync("smoke")
    .filter((file) => file.endsWith(".md"))
    .flatMap((file) => readFileSync(`smoke/${file}`, "utf8").match(/(?<=^ {4}SCENARIO ).*/gm) ?? [])
    .map((name) => ({ name: `smoke: ${name}`, command: ["smoke/run", "--run", name] }));
  const all = [...slow, ...smoke];
  const inCi = IN_CI.map(
    (name) => all.find((part) => part.name === name) ?? program.error(`no ${name}`),
  );
  const matches = ({ name }) => program.args.some((pattern) => new RegExp(pattern).test(name));
  const chosen = (options.ci ? inCi : all.filter((part) => !inCi.includes(part))).filter(
    (part) => program.args.length === 0 || matches(part),
  );
  return chosen.length > 0 ? chosen : program.error("no part matches; see --list");
}

async function runAll() {
  if (!options.continue) rmSync(RECORDS, { recursive: true, force: true });
  mkdirSync(RECORDS, { recursive: true });
  const started = Date.now();
  const [waiting, failed] = [[...parts], []];
  const work = async () => {
    for (let part; (part = waiting.shift());) if (!(await run(part))) failed.push(part);
  };
  await Promise.all(Array.from({ length: options.jobs }, work));
  for (const part of failed)
    console.log(`\n${record(part, "log")} ends:\n${logOf(part).slice(-5000)}`);
  console.log(`\n${failed.length} of ${parts.length} parts failed, in ${since(started)}`);
  return failed.length === 0;
}

async function run(part) {
  const passed = record(part, "passed");
  if (existsSync(passed)) {
    console.log(`${readFileSync(passed, "utf8")} (earlier)`);
    return true;
  }
  const started = Date.now();
  const script = ["-c", 'exec "$@" >"$0" 2>&1', record(part, "log"), ...part.command];
  const { failed } = await execa("sh", script, { stdin: "ignore", reject: false });
  // Both vitest and the scenarios end with a count of what they skipped.
  // A part that is one test of a file skips the others.
  const skipped =
    part.name.startsWith("slow: ") && part.command.includes("-t")
      ? undefined
      : /\b[1-9]\d* skipped/.exec(logOf(part).slice(-500))?.[0];
  const verdict = failed ? "FAILED" : "passed";
  const line = `${verdict} ${since(started).padStart(7)}  ${part.name}${skipped ? ` (${skipped})` : ""}`;
  console.log(line);
  if (!failed) writeFileSync(passed, line);
  return !failed;
}

function record({ name }, kind) {
  return `${RECORDS}/${name.replace(/\W+/g, "-")}.${kind}`;
}

function logOf(part) {
  return stripVTControlCharacters(readFileSync(record(part, "log"), "utf8"));
}

function since(start) {
  const seconds = Math.round((Date.now() - start) / 1000);
  return `${Math.floor(seconds / 60)}m${String(seconds % 60).padStart(2, "0")}s`;
}
