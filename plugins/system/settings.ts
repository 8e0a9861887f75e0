import { existsSync, readFileSync } from "node:fs";

/** Sets variables in the text of a file of NAME=VALUE lines, and keeps its other lines. */
export function withVariables(text = "", variables: Readonly<Record<string, string>>): string {
  let lines = text.trim() === "" ? [] : text.trimEnd().split("\n");
  for (const [name, value] of Object.entries(variables)) {
    const sets = (line: string): boolean => line.trimStart().startsWith(`${name}=`);
    const setting = `${name}=${value}`;
    lines = lines.some(sets)
      ? lines.map((line) => (sets(line) ? setting : line))
      : [...lines, setting];
  }
  return `${lines.join("\n")}\n`;
}

/** The text of one of the host's lists of names. It is empty if the host lacks the package. */
export function readHostList(path: string): string {
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}
