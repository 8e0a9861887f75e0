import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { removeTree } from "../host/devices/mount-table.js";
import { Runner } from "../host/process/runner.js";
import { toProblem, type Problem } from "../report/errors.js";
import type { BoundScenario, BoundStatement } from "./bind.js";
import type { Kind } from "./parse.js";
import { World, type WorldOptions } from "./world.js";

/** The variables that Yarn sets for every script. Suites written for it may rely on them. */
const YARN_ENVIRONMENT = {
  TERM: "dumb",
  SHELL: "/bin/sh",
  LC_ALL: "C",
  USER: "tomjon",
  USERNAME: "tomjon",
  LOGNAME: "tomjon",
};

export interface RunSettings extends WorldOptions {
  readonly env: Readonly<Record<string, string>>;
  /** The shell and its arguments. */
  readonly shell: readonly string[];
  /** The text that goes before each script. */
  readonly library: string;
  readonly tempdir: string;
  readonly cdDatadir?: boolean;
  readonly requireAssumptions?: boolean;
  readonly signal: AbortSignal;
}

export interface Outcome {
  readonly scenario: BoundScenario;
  readonly verdict: "passed" | "failed" | "skipped";
  /** Why it failed, or was skipped. */
  readonly problems: readonly Problem[];
  readonly notes: readonly string[];
  readonly times: readonly { readonly title: string; readonly seconds: number }[];
  readonly seconds: number;
}

/** How many scenarios passed, failed and were skipped. */
export function countVerdicts(outcomes: readonly Outcome[]): Record<Outcome["verdict"], number> {
  const counts = { passed: 0, failed: 0, skipped: 0 };
  for (const { verdict } of outcomes) counts[verdict]++;
  return counts;
}

/** Runs a scenario in a temporary directory. Afterwards it stops the guest and removes that. */
export async function runScenario(
  scenario: BoundScenario,
  settings: RunSettings,
): Promise<Outcome> {
  const started = performance.now();
  const directory = await mkdtemp(join(settings.tempdir, "vmdb2-ts.scenario-"));
  const DATADIR = join(directory, "datadir");
  await mkdir(join(DATADIR, "HOME"), { recursive: true });
  const runner = new Runner(undefined, settings.signal);
  const world = new World(runner, settings, { ...settings.env, DATADIR, SRCDIR: process.cwd() });
  const problems: Problem[] = [];
  const times: Outcome["times"][number][] = [];

  /** Runs the statements of some kinds, up to the first that fails. */
  const runStatements = async (...kinds: Kind[]): Promise<boolean> => {
    for (const statement of scenario.statements.filter(({ kind }) => kinds.includes(kind))) {
      const { kind, text, place, implementation, groups } = statement;
      const since = performance.now();
      try {
        await ("perform" in implementation
          ? implementation.perform(world, ...groups)
          : runScript(
              runner,
              statement,
              implementation.script,
              join(directory, "script"),
              world,
              settings,
            ));
      } catch (error) {
        const problem = toProblem(error);
        problems.push({
          ...problem,
          place,
          message: `scenario "${scenario.name}": ${kind} ${text}: ${problem.message}`,
        });
        return false;
      } finally {
        times.push({ title: `${kind} ${text}`, seconds: (performance.now() - since) / 1000 });
      }
    }
    return true;
  };

  const assumed = await runStatements("ASSUMING");
  if (assumed) await runStatements("GIVEN", "WHEN", "THEN");
  runner.ignoreInterruption();
  if (assumed) await runStatements("FINALLY");
  await world.close();
  const skipped = !assumed && !settings.requireAssumptions && !settings.signal.aborted;
  const result = problems.length > 0 ? "failed" : "passed";
  const verdict = skipped ? "skipped" : result;
  await removeDirectory(runner, directory).catch((error: unknown) =>
    problems.push({ ...toProblem(error), severity: "warning" }),
  );
  const seconds = (performance.now() - started) / 1000;
  return { scenario, verdict, problems, notes: [...world.notes], times, seconds };
}

async function removeDirectory(runner: Runner, directory: string): Promise<void> {
  try {
    await removeTree(directory);
  } catch {
    // A script may have left a directory that even its owner cannot write in.
    const chmod = ["-exec", "chmod", "u+rwx", "{}", ";"];
    await runner.run(["find", directory, "-xdev", "-type", "d", ...chmod], { mayFail: true });
    await removeTree(directory);
  }
}

async function runScript(
  runner: Runner,
  { groups }: BoundStatement,
  script: string,
  file: string,
  { variables }: World,
  settings: RunSettings,
): Promise<void> {
  const { shell, library, cdDatadir } = settings;
  await writeFile(file, `${library}${script}\n`);
  const { PYTHONPATH } = variables;
  const env = {
    PATH: process.env.PATH,
    ...YARN_ENVIRONMENT,
    ...variables,
    HOME: join(variables.DATADIR, "HOME"),
    ...Object.fromEntries(groups.map((group, index) => [`MATCH_${index + 1}`, group])),
    ...(shell[0]?.includes("python") && {
      PYTHONPATH: [PYTHONPATH, process.cwd()].filter(Boolean).join(":"),
    }),
  };
  await runner.run([...shell, file], {
    env,
    cleanEnv: true,
    cwd: cdDatadir ? variables.DATADIR : undefined,
    label: "the script",
    tailLines: 100,
  });
}
