import type { Host } from "../host/host.js";
import type { RunOptions, RunResult } from "../host/process/runner.js";
import type { Volume } from "./volume.js";

/** The tools mix warnings with progress on both streams, so warnings are known by their words. */
const WARNING =
  /\bwarning\b|\b(was|be) truncated|\bdeprecated\b|too small for a journal|not enough clusters/i;
const PREFIX = /^\s*(mk[\w.]+: *)?(warning\b[:!, ]*)?/i;

/** These are about the file or loop device that the build uses, and say nothing of the image. */
const ABOUT_THE_HOST = /geometry|discard|wiping old|signature|not a block|\/sys\/|mtab|page ?size/i;

/** Most boards' boot volumes have such a label, and it works, so this is only mentioned. */
const HARMLESS = /lowercase labels/;

/** Runs a mkfs command for `volume`, and shows what it warns of as warnings of the build. */
export async function runMkfs(
  host: Host,
  volume: Pick<Volume, "tag">,
  command: readonly string[],
  options: RunOptions = {},
): Promise<RunResult> {
  const warnings = new Set<string>();
  const onLine = (line: string): boolean => {
    // The tools also print the label, which may hold any word.
    const isLabel = /^\s*(filesystem |info: )?label\s*[=:]|LABEL=/i.test(line);
    if (WARNING.test(line) && !ABOUT_THE_HOST.test(line) && !isLabel)
      warnings.add(line.replace(PREFIX, "").trim());
    return options.onLine?.(line) ?? false;
  };
  const result = await host.run(command, { ...options, onLine });
  for (const warning of warnings) {
    const message = `${command[0]}, on "${volume.tag}": ${warning}`;
    if (HARMLESS.test(warning)) host.info(message);
    else host.warn(message);
  }
  return result;
}
