import { readFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { Guest, type GuestOptions } from "../boot/guest.js";
import type { MachineChoices, Provision } from "../boot/prepare.js";
import { Runner } from "../host/process/runner.js";
import { shellQuote } from "../host/process/shell.js";
import type { Plan } from "../plan/plan.js";
import { BuildError, BuildFailure } from "../report/errors.js";
import type { ClaimResult, Listener } from "../report/events.js";
import { junit } from "../host/junit.js";
import type { Probe } from "../steps/claim.js";
import { collectClaims, systemStep, type Made } from "./collect.js";
import { machineFor } from "./machine.js";
import { problemOf, Verdicts } from "./verdicts.js";

/** The exit status with which a probe says that it could not check its claim. */
const UNCHECKED = 77;
const TIMED_OUT = 124;
const BOOT_SECONDS = 1800;
const STAGES = { afterReboot: "after a reboot", inSecondCopy: "in a second copy" } as const;

/** How an image is tested, beside the choice of the machine. */
export interface TestSettings extends MachineChoices {
  /** Where to write a JUnit report. */
  readonly junit?: string;
  /** A claim whose title holds one of these texts cannot fail. */
  readonly waive?: readonly string[];
  /** The seconds that each boot may take, with its probes. */
  readonly timeout?: number;
  /** Is used for all volumes, in place of the spec's keys. */
  readonly passphrase?: string;
  readonly onConsole?: GuestOptions["onConsole"];
  readonly provide: Provision;
  readonly emit: Listener;
  readonly signal: AbortSignal;
}

/** Boots a throw-away copy of the image, and checks all that the plan claims. Throws if a claim fails. */
export async function bootTest(
  plan: Plan,
  image: string,
  settings: TestSettings,
): Promise<ClaimResult[]> {
  const runner = new Runner(undefined, settings.signal);
  const read = async (script: string): Promise<string> =>
    (
      await runner.run(["sh", "-e"], {
        input: script,
        capture: true,
        label: "a command for a claim",
      })
    ).stdout;
  settings.emit({ type: "info", message: "boot test: starting a throw-away copy of the image" });
  const claims = await collectClaims(plan, read);
  for (const { machine } of claims)
    if (machine?.passphrase) plan.secrets.add(machine.passphrase.text);
  const verdicts = new Verdicts(plan, claims, settings.waive ?? [], settings.emit);
  const machine = await machineFor(plan, claims, image, settings);
  if (machine.direct)
    verdicts.skip(
      { title: "the firmware starts the kernel", by: systemStep(plan) },
      "qemu starts the kernel itself",
    );
  for (const message of machine.notes) settings.emit({ type: "info", message });
  await new BootTest(plan, machine, verdicts, settings).run();

  const { results } = verdicts;
  const count = (wanted: string): number =>
    results.filter(({ verdict }) => verdict === wanted).length;
  settings.emit({
    type: "info",
    message: `claims: ${count("passed")} passed, ${count("failed")} failed, ${count("unchecked")} not checked`,
  });
  if (settings.junit !== undefined)
    await writeFile(settings.junit, junit("claims", results.map(asTestCase)));
  const problems = results.filter(({ verdict }) => verdict === "failed").map(problemOf);
  if (problems.length > 0) throw new BuildFailure(problems);
  return results;
}

function asTestCase(result: ClaimResult): Parameters<typeof junit>[1][number] {
  const { title, step, verdict, reason = "" } = result;
  return {
    ...result,
    name: `step ${step.number} (${step.name ?? ""}): ${title}`,
    verdict: verdict === "unchecked" ? "skipped" : verdict,
    problems: [verdict === "failed" ? problemOf(result) : { severity: "note", message: reason }],
  };
}

/** The boots of one test: the first, and a reboot and a second copy if claims need those. */
class BootTest {
  /** What each claim's first probe printed. */
  private readonly printed = new Map<Made, string>();

  constructor(
    private readonly plan: Plan,
    private readonly machine: GuestOptions,
    private readonly verdicts: Verdicts,
    private readonly settings: TestSettings,
  ) {}

  async run(): Promise<void> {
    const { verdicts, machine } = this;
    const isNeeded = (stage: keyof typeof STAGES): boolean =>
      verdicts.open.some((claim) => claim[stage]);
    await this.withGuest(machine, async (guest) => {
      await this.boot(guest, "probe");
      if (!isNeeded("afterReboot")) return;
      guest.agent.leave("reboot");
      await this.boot(guest, "afterReboot");
    });
    if (isNeeded("inSecondCopy") && !machine.isKept)
      await this.withGuest(machine, (guest) => this.boot(guest, "inSecondCopy"));
    for (const claim of verdicts.open) verdicts.skip(claim, "--keep leaves no second copy");
  }

  private async withGuest(
    machine: GuestOptions,
    use: (guest: Guest) => Promise<void>,
  ): Promise<void> {
    const guest = new Guest(machine);
    await use(guest).finally(() => guest.stop());
  }

  private async boot(guest: Guest, stage: "probe" | keyof typeof STAGES): Promise<void> {
    const { verdicts, settings } = this;
    const when = stage === "probe" ? "" : ` ${STAGES[stage]}`;
    const system = {
      title: `the system comes up with no failed unit${when}`,
      by: systemStep(this.plan),
    };
    try {
      await guest.withTimeout(settings.timeout ?? BOOT_SECONDS, settings.signal, async () => {
        await guest.reachSystem();
        for (const claim of verdicts.open)
          if (stage === "probe" || claim[stage]) await this.check(guest, claim, stage);
        // A unit may fail a moment after it has started, so this comes last.
        const units = await guest.agent.failedUnits();
        if (units.length === 0) verdicts.pass(system);
        for (const { name, journal } of units)
          verdicts.fail(
            { ...system, title: `${name} does not fail${when}` },
            [`${name} failed`, ...journal].join("\n"),
          );
      });
    } catch (error) {
      settings.signal.throwIfAborted();
      if (!(error instanceof BuildError)) throw error;
      await this.blame(guest, system, error);
    }
  }

  /** Fails the claims that explain a failed boot, and gives up on the others. */
  private async blame(
    guest: Guest,
    system: Made,
    { message, hint, output = [] }: BuildError,
  ): Promise<void> {
    const { verdicts, machine } = this;
    const wasNotAsked =
      !guest.agent.state && machine.passphrases?.size && guest.passphrases.given.size === 0;
    const cause = wasNotAsked ? `${message}, and no passphrase was asked for` : message;
    const details = [cause, ...output.slice(-20), ...(hint ? [`hint: ${hint}`] : [])].join("\n");
    verdicts.fail(system, details);
    for (const claim of verdicts.open.filter((one) => one.blamedFor && !this.printed.has(one))) {
      if (guest.agent.state)
        await guest
          .withTimeout(BOOT_SECONDS, this.settings.signal, () => this.check(guest, claim, "probe"))
          .catch(() => undefined);
      else if (claim.blamedFor?.test(details)) verdicts.fail(claim, cause);
    }
    for (const claim of verdicts.open)
      verdicts.skip(claim, claim.unchecked ?? "the system did not come up");
  }

  private async check(
    guest: Guest,
    claim: Made,
    stage: "probe" | keyof typeof STAGES,
  ): Promise<void> {
    const { verdicts } = this;
    const probe = claim[stage];
    if (probe === undefined) {
      verdicts.skip(claim, claim.unchecked ?? "it has no probe");
      return;
    }
    const started = performance.now();
    const { status, output } = await guest.agent.run(this.scriptOf(guest, claim, probe));
    verdicts.spend(claim, (performance.now() - started) / 1000);
    const isFirst = stage === "probe";
    const isWrong = isFirst && claim.expect !== undefined && output !== claim.expect;
    const otherwise =
      status === TIMED_OUT ? "no answer in time" : status ? `exit status ${status}` : "nothing";
    if (status === UNCHECKED) verdicts.skip(claim, output);
    else if (status !== 0 || isWrong) verdicts.fail(claim, output || otherwise);
    else if (stage === "inSecondCopy" || (!claim.inSecondCopy && !(isFirst && claim.afterReboot)))
      verdicts.pass(claim);
    else if (isFirst) this.printed.set(claim, output);
  }

  private scriptOf(guest: Guest, claim: Made, probe: Probe): string {
    const variables = {
      FIRST: this.printed.get(claim) ?? "",
      FIRMWARE: this.machine.firmware,
      UNLOCKED: [...guest.passphrases.given].join(" "),
    };
    const files = [
      new URL("prelude.sh", import.meta.url),
      ...(claim.functions ? [claim.functions] : []),
    ];
    return [
      ...Object.entries(variables).map(([name, value]) => `${name}=${shellQuote(value)}`),
      ...files.map((file) => readFileSync(file, "utf8")),
      typeof probe === "string" ? probe : probe.map(shellQuote).join(" "),
    ].join("\n");
  }
}
