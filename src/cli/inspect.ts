import { existsSync } from "node:fs";
import { compareImages } from "../inspect/diff/diff.js";
import { inspectImage } from "../inspect/inspect.js";
import { usageError } from "../report/errors.js";
import { comparisonText } from "./diff-text.js";
import { escapeText, safeJson } from "./escape.js";
import { inspectionText } from "./inspect-text.js";
import { catchSignals, signalStatus } from "./signals.js";
import { EXIT, problemsOf, type Terminal } from "./terminal.js";
import { Registry } from "../steps/registry.js";

const DIFF_EXIT = { same: 0, different: 1, trouble: 2 } as const;

export interface InspectFlags {
  readonly json?: boolean;
  readonly all?: boolean;
}

/** `vmdb2-ts inspect IMAGE`. Returns the exit status. */
export function inspectCommand(
  image: string,
  flags: InspectFlags,
  terminal: Terminal,
): Promise<number> {
  return look([image], EXIT.failed, terminal, async (signal) => {
    const loaders = (await Registry.load()).steps.flatMap(({ loader }) => loader ?? []);
    const report = await inspectImage(image, signal, loaders);
    terminal.print(flags.json ? safeJson(report) : inspectionText(report, flags.all).join("\n"));
    return EXIT.ok;
  });
}

/** `vmdb2-ts diff OLD NEW`. Returns the exit status. */
export function diffCommand(
  old: string,
  current: string,
  flags: InspectFlags,
  terminal: Terminal,
): Promise<number> {
  return look([old, current], DIFF_EXIT.trouble, terminal, async (signal) => {
    const report = await compareImages(old, current, signal);
    const text = flags.json ? safeJson(report) : comparisonText(report, flags.all).join("\n");
    if (text) terminal.print(text);
    return report.same ? DIFF_EXIT.same : DIFF_EXIT.different;
  });
}

async function look(
  images: readonly string[],
  failure: number,
  terminal: Terminal,
  work: (signal: AbortSignal) => Promise<number>,
): Promise<number> {
  const missing = images.find((image) => !existsSync(image));
  if (missing !== undefined) throw usageError(`cannot find the image ${escapeText(missing)}`);
  const { signal } = catchSignals();
  try {
    return await work(signal);
  } catch (error) {
    // An error may quote a name from the image.
    for (const { message, output, ...rest } of problemsOf(signal.aborted ? signal.reason : error))
      terminal.problem({ ...rest, message: escapeText(message), output: output?.map(escapeText) });
    return signalStatus(signal) ?? failure;
  }
}
