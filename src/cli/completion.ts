import type { Command, Option } from "commander";
import { readFileSync } from "node:fs";
import { exampleNames } from "./examples.js";

export const SHELLS = ["bash", "zsh", "fish"] as const;

/** The program itself, or one of its subcommands. */
interface Level {
  /** The subcommands that lead here. */
  readonly path: readonly string[];
  readonly command: Command;
}

/** A completion script, made from the command line's own declarations. */
export function completion(program: Command, shell: (typeof SHELLS)[number]): string {
  const levels = levelsOf({ path: [], command: program });
  if (shell === "fish") return levels.flatMap(fishLines).join("\n");
  const prelude = shell === "zsh" ? "autoload -U bashcompinit && bashcompinit\n" : "";
  return prelude + bash(levels);
}

/** A command and all below it. Deeper ones come first, since the shell takes the first match. */
function levelsOf(level: Level): Level[] {
  return [
    ...level.command.commands.flatMap((command) =>
      levelsOf({ path: [...level.path, command.name()], command }),
    ),
    level,
  ];
}

/** The words, other than options and files, that may follow a command. */
function wordsOf(command: Command): string[] {
  if (command.name() === "init") return exampleNames();
  return [
    ...command.commands.map((inner) => inner.name()),
    ...command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []),
  ];
}

function flagsOf({ short, long }: Option): string[] {
  return [short, long].flatMap((flag) => flag ?? []);
}

function bash(levels: readonly Level[]): string {
  const script = readFileSync(new URL("./completion.sh", import.meta.url), "utf8");
  return script.replace(/^ *# GENERATED CASES$/m, () => levels.map(bashCase).join("\n")).trimEnd();
}

/** The branch of completion.sh's `case` for one command. */
function bashCase({ path, command }: Level): string {
  const pattern = path.length > 0 ? `'${path.join(" ")} '*` : "*";
  const values = command.options
    .filter(({ required }) => required)
    .map(
      (option) => `${flagsOf(option).join("|")}) words='${option.argChoices?.join(" ") ?? ""}' ;;`,
    );
  const options = [...command.options.flatMap(flagsOf), "--help"].join(" ");
  const words = path[0] === "steps" ? "$(_vmdb2_ts_steps)" : wordsOf(command).join(" ");
  const otherwise = `*) case $current in -*) words='${options}' ;; *) words="${words}" ;; esac ;;`;
  return [`  ${pattern}) case $previous in`, ...values, otherwise, "esac ;;"].join("\n    ");
}

function fishLines({ path, command }: Level): string[] {
  const words = wordsOf(command).join(" ");
  const name = path.at(-1);
  const condition = name
    ? `__fish_seen_subcommand_from ${name}`
    : `not __fish_seen_subcommand_from ${words}`;
  const rules = command.options.map(fishOption);
  if (words) rules.unshift(`-a ${fishQuote(words)}`);
  return rules.map((rule) => `complete -c vmdb2-ts -n ${fishQuote(condition)} ${rule}`);
}

function fishOption({ short, long = "", description, required, argChoices }: Option): string {
  const parts = [`-l ${long.slice(2)}`, `-d ${fishQuote(description)}`];
  if (short) parts.unshift(`-s ${short.slice(1)}`);
  if (argChoices) parts.push(`-xa ${fishQuote(argChoices.join(" "))}`);
  else if (required) parts.push("-r");
  return parts.join(" ");
}

function fishQuote(text: string): string {
  return `'${text.replace(/['\\]/g, "\\$&")}'`;
}
