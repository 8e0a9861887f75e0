import type { Command } from "commander";

export const SHELLS = ["bash", "zsh", "fish"] as const;

interface Level {
  /** The subcommands that lead here. */
  readonly path: readonly string[];
  readonly command: Command;
}

/** A completion script, made from the command line's own declarations. */
export function completion(program: Command, shell: (typeof SHELLS)[number]): string {
  const levels = levelsOf({ path: [], command: program });
  if (shell === "fish") return levels.flatMap(fishLines).join("\n");
  return `${shell === "zsh" ? "autoload -U bashcompinit && bashcompinit\n" : ""}${bash(levels)}`;
}

function levelsOf(level: Level): Level[] {
  return [
    ...level.command.commands.flatMap((command) =>
      levelsOf({ path: [...level.path, command.name()], command }),
    ),
    level,
  ];
}

function wordsOf(command: Command): string[] {
  return [
    ...command.commands.map((inner) => inner.name()),
    ...command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []),
  ];
}

function bash(levels: readonly Level[]): string {
  const cases = levels.map(({ path, command }) => {
    const values = command.options
      .filter(({ required }) => required)
      .map(({ long = "", argChoices = [] }) => `${long}) words='${argChoices.join(" ")}' ;;`);
    const options = [...command.options.map(({ long = "" }) => long), "--help"].join(" ");
    const words =
      path[0] === "steps"
        ? `$("\${COMP_WORDS[0]}" steps | cut -d' ' -f1)`
        : wordsOf(command).join(" ");
    return `  ${path.length > 0 ? `'${path.join(" ")} '` : ""}*) case $previous in
    ${values.join("\n    ")}
    *) case $current in -*) words='${options}' ;; *) words="${words}" ;; esac ;;
  esac ;;`;
  });
  return `_vmdb2_ts() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} words=
  case "\${COMP_WORDS[*]:1}" in
${cases.join("\n")}
  esac
  COMPREPLY=($(compgen -W "$words" -- "$current"))
  # The first word may also be a spec.
  if [ "$COMP_CWORD" = 1 ]; then COMPREPLY+=($(compgen -f -- "$current")); fi
}
complete -o default -o filenames -F _vmdb2_ts vmdb2-ts`;
}

function fishLines({ path, command }: Level): string[] {
  const quote = (text: string): string => `'${text.replace(/['\\]/g, "\\$&")}'`;
  const last = path.at(-1);
  const start = `complete -c vmdb2-ts -n ${quote(last ? `__fish_seen_subcommand_from ${last}` : `not __fish_seen_subcommand_from ${wordsOf(command).join(" ")}`)}`;
  return [
    ...(wordsOf(command).length > 0 ? [`${start} -a ${quote(wordsOf(command).join(" "))}`] : []),
    ...command.options.map(
      ({ long = "", description, required, argChoices }) =>
        `${start} -l ${long.slice(2)} -d ${quote(description)}${argChoices ? ` -xa ${quote(argChoices.join(" "))}` : required ? " -r" : ""}`,
    ),
  ];
}
