import { mkdir, mkdtemp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { removeTree } from "../host/mount-table.js";
import { Runner } from "../host/runner.js";
import { toProblem, type Problem } from "../report/errors.js";
import type { BoundScenario, BoundStatement } from "./bind.js";
import type { Kind } from "./parse.js";
import { World, type WorldOptions } from "./world.js";

/** Yarn's, whose suites may count on any of them. */
const CLEAN = {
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
  readonly times: readonly { readonly title: string; readonly seconds: number }[];
  readonly seconds: number;
}

/** Runs a scenario in a directory of its own, and leaves neither that nor a guest behind. */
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
  const all = async (...kinds: Kind[]): Promise<boolean> => {
    for (const statement of scenario.statements.filter(({ kind }) => kinds.includes(kind))) {
      const { kind, text, place, how, groups } = statement;
      const since = performance.now();
      try {
        await ("perform" in how
          ? how.perform(world, ...groups)
          : runScript(runner, statement, how.script, join(directory, "script"), world, settings));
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

  const assumed = await all("ASSUMING");
  if (assumed) await all("GIVEN", "WHEN", "THEN");
  runner.ignoreInterruption();
  if (assumed) await all("FINALLY");
  await world.close();
  const skipped = !assumed && !settings.requireAssumptions && !settings.signal.aborted;
  const verdict = skipped ? "skipped" : problems.length > 0 ? "failed" : "passed";
  // A script may have left a directory that even its owner cannot write in.
  await removeTree(directory)
    .catch(async () => {
      await runner.run(
        ["find", directory, "-xdev", "-type", "d", "-exec", "chmod", "u+rwx", "{}", ";"],
        { mayFail: true },
      );
      await removeTree(directory);
    })
    .catch((error: unknown) => problems.push({ ...toProblem(error), severity: "warning" }));
  return { scenario, verdict, problems, times, seconds: (performance.now() - started) / 1000 };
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
    ...CLEAN,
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
