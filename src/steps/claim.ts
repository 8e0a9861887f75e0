import type { PlanModel } from "../model/model.js";
import type { PlannedStep } from "../model/planned-step.js";

/**
 * A shell script, which stops at the first command that fails; or one command, as its words. It
 * runs as root in the booted system, and can call `fail WHAT-WAS-FOUND`, `unchecked REASON` and
 * `within SECONDS COMMAND...`, which tries the command until it succeeds.
 */
export type Probe = string | readonly string[];

/** Something that a step says of the booted system, and that the boot test checks. */
export interface Claim {
  /** What is true, such as "the host name is debian". */
  readonly title: string;
  /** The claim holds if this succeeds. Try the behaviour: do not read back a file that the step wrote. */
  readonly probe?: Probe;
  /** What the probe must print, too. */
  readonly expect?: string;
  /** A file of shell functions that the probes call. */
  readonly functions?: URL;
  /** In place of a probe: why qemu cannot show this. */
  readonly unchecked?: string;
  /** A second probe, for after a reboot. It gets what the first one printed as `$FIRST`. */
  readonly afterReboot?: Probe;
  /** The same, for another copy of the image at its first boot. */
  readonly inSecondCopy?: Probe;
  /**
   * The signs that a later step has changed this on purpose, so that a failure is no fault: words or
   * patterns in its script, paths that it writes, packages that it removes, or what it `sets`.
   */
  readonly changedBy?: readonly (string | RegExp)[];
  /** The things that this step decides, by the names in earlier claims' `changedBy`. */
  readonly sets?: readonly string[];
  /** The same for what is decided at boot, and so wins over later steps too. */
  readonly setsAtBoot?: readonly string[];
  /** The system cannot start without this. It is checked in emergency mode too, and fails if the boot's error matches. */
  readonly blamedFor?: RegExp;
  /** What the machine must have for the probe. */
  readonly machine?: {
    /** A disk that is at least half as large again as the image. */
    readonly largerDisk?: boolean;
    /** So many wired ports. */
    readonly ports?: number;
    /** What to type when the guest asks for the passphrase of a volume. */
    readonly passphrase?: {
      /** The volume's name under /dev/mapper. */
      readonly volume: string;
      /** Its passphrase. */
      readonly text: string;
    };
  };
}

/** What a step knows when it makes its claims. The image may have been built long ago, and elsewhere. */
export interface ClaimContext {
  /** This step itself. */
  readonly step: PlannedStep;
  /** What the whole plan makes. */
  readonly plan: PlanModel;
  /** What the earlier steps make. */
  readonly before: PlanModel;
  /** What the later steps make. */
  readonly after: PlanModel;
  /** Runs a shell script on the host, and returns what it prints. */
  readonly read: (script: string) => Promise<string>;
}
