import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { BuildError, toProblem, type Problem } from "../report/errors.js";

const OWN_SOURCE = fileURLToPath(new URL("..", import.meta.url));

/**
 * Describes what a step has thrown. `plugin` is the user's file that defines the step, if one does.
 * Any error but a BuildError is then a fault in that code, so the message says where.
 */
export function problemIn(plugin: string | undefined, error: unknown): Problem {
  const problem = toProblem(error);
  if (plugin === undefined || error instanceof BuildError) return problem;
  return { ...problem, message: `${placeIn(plugin, error)}: ${problem.message}` };
}

/** The innermost line of the plugin's own code in an error's stack, or else just its file. */
export function placeIn(plugin: string, error: unknown): string {
  const directory = dirname(plugin);
  const stack = error instanceof Error ? (error.stack ?? "") : "";
  for (const [, url, path = "", line = ""] of stack.matchAll(
    /^ +at (?:[^/]*?[ (])?(file:\/\/)?(\/.*):(\d+):\d+\)?$/gm,
  )) {
    const file = url ? fileURLToPath(url + path) : path;
    const isLibrary =
      file.startsWith(OWN_SOURCE) || file.includes("/node_modules/", directory.length);
    if (file.startsWith(`${directory}/`) && !isLibrary) return `${file}:${line}`;
  }
  return plugin;
}
