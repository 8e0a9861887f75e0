import { mkdir, writeFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { printable } from "../host/process/lines.js";
import { giveToCaller } from "../host/files/pending-file.js";
import { temporaryRoot } from "../host/work-directory.js";
import { formatSeconds } from "../report/units.js";
import { bindSuite, type BoundScenario, type Selection } from "../scenario/bind.js";
import { codeBlocks } from "../scenario/blocks.js";
import { junit } from "../host/junit.js";
import { parseSuite } from "../scenario/parse.js";
import { countVerdicts, runScenario, type Outcome, type RunSettings } from "../scenario/run.js";
import { provision } from "./dependencies.js";
import { createReporter } from "./reporter.js";
import { readText } from "./read-text.js";
import { catchSignals, signalStatus } from "./signals.js";
import { EXIT, type Terminal } from "./terminal.js";

export interface ScenarioFlags extends Selection, Pick<RunSettings, "accel"> {
  readonly env?: Readonly<Record<string, string>>;
  readonly shellLibrary?: readonly string[];
  readonly shell: string;
  readonly shellArg?: readonly string[];
  readonly tempdir?: string;
  readonly cdDatadir?: boolean;
  readonly stopOnFirstFail?: boolean;
  readonly requireAssumptions?: boolean;
  readonly timings?: boolean;
  readonly act: boolean;
  readonly junit?: string;
  readonly jobs: number;
  readonly timeout: number;
  readonly installDeps?: boolean;
}

/** `vmdb2-ts scenarios FILE...`. Returns the exit status. */
export async function scenariosCommand(
  files: readonly string[],
  flags: ScenarioFlags,
  terminal: Terminal,
): Promise<number> {
  const blocks = await Promise.all(
    files.map(async (file) => codeBlocks(file, await readText(file))),
  );
  const { scenarios, warnings } = bindSuite(parseSuite(blocks.flat()), flags);
  for (const warning of warnings) terminal.problem(warning);
  const settings = await settingsFor(flags, terminal);
  if (!flags.act) {
    for (const { name, statements } of scenarios) {
      terminal.print(printable(`would run: ${name}`));
      for (const { kind, text } of statements) terminal.print(printable(`  ${kind} ${text}`));
    }
    return EXIT.ok;
  }

  await mkdir(settings.tempdir, { recursive: true });
  const outcomes = await runAll(scenarios, flags, settings, terminal);
  if (flags.junit !== undefined) {
    await mkdir(dirname(flags.junit), { recursive: true });
    await writeFile(
      flags.junit,
      junit(
        "scenarios",
        outcomes.map((outcome) => ({ ...outcome.scenario, ...outcome })),
      ),
    );
    await giveToCaller(flags.junit);
  }
  const { passed, failed, skipped } = countVerdicts(outcomes);
  const left = scenarios.length - outcomes.length;
  const notRun = left > 0 ? `, ${left} not run` : "";
  terminal.print(`\n${passed} passed, ${failed} failed, ${skipped} skipped${notRun}`);
  return signalStatus(settings.signal) ?? (failed > 0 ? EXIT.failed : EXIT.ok);
}

async function settingsFor(flags: ScenarioFlags, terminal: Terminal): Promise<RunSettings> {
  const { signal } = catchSignals();
  const libraries = await Promise.all((flags.shellLibrary ?? []).map(readText));
  return {
    ...flags,
    signal,
    env: flags.env ?? {},
    shell: [flags.shell, ...(flags.shellArg ?? ["-xeu"]).filter(Boolean)],
    library: libraries.map((text) => `${text}\n`).join(""),
    tempdir: resolve(flags.tempdir ?? (await temporaryRoot())),
    builder: [
      process.execPath,
      fileURLToPath(new URL("main.js", import.meta.url)),
      ...(flags.installDeps ? ["--install-deps"] : []),
    ],
    provide: provision(flags.installDeps, await createReporter({}, terminal), signal),
  };
}

/**
 * Runs `--jobs` scenarios at a time, and prints each as it ends. Returns the outcomes in the
 * suite's order.
 */
async function runAll(
  scenarios: readonly BoundScenario[],
  flags: ScenarioFlags,
  settings: RunSettings,
  terminal: Terminal,
): Promise<Outcome[]> {
  const outcomes = new Map<BoundScenario, Outcome>();
  const waiting = [...scenarios];
  const work = async (): Promise<void> => {
    while (!settings.signal.aborted) {
      const scenario = waiting.shift();
      if (!scenario) return;
      terminal.print(terminal.paint("dim", `running: ${printable(scenario.name)}`));
      const outcome = await runScenario(scenario, settings);
      outcomes.set(scenario, outcome);
      show(outcome, flags, terminal);
      if (outcome.verdict === "failed" && flags.stopOnFirstFail) waiting.length = 0;
    }
  };
  const workers = Math.min(Math.ceil(flags.jobs), scenarios.length);
  await Promise.all(Array.from({ length: workers }, work));
  return scenarios.flatMap((scenario) => outcomes.get(scenario) ?? []);
}

function show(
  { scenario, verdict, problems, notes, times, seconds }: Outcome,
  { timings }: ScenarioFlags,
  terminal: Terminal,
): void {
  const colour = ({ passed: "good", failed: "error", skipped: "warning" } as const)[verdict];
  const why = verdict === "skipped" ? ` (${times.at(-1)?.title ?? ""} failed)` : "";
  terminal.print(
    `${terminal.paint(colour, verdict)}: ${printable(scenario.name + why)}${timings ? ` (${formatSeconds(seconds)})` : ""}`,
  );
  for (const note of notes) terminal.print(`  note: ${printable(note)}`);
  for (const time of timings ? times : [])
    terminal.print(`${formatSeconds(time.seconds).padStart(8)}  ${printable(time.title)}`);
  for (const problem of verdict === "skipped" ? [] : problems) terminal.problem(problem);
}
