import { USAGE_EXAMPLES } from "../dist/src/cli/build-options.js";

/** The manual page, in roff, from the declarations of the command line and the steps. */
export function manualPage(program, steps) {
  const text = (words) =>
    words.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/, "\\&$&");
  const item = (term, meaning) => [".TP", `\\fB${text(term)}\\fR`, text(meaning)];
  const option = ({ flags, description, argChoices }) =>
    item(flags, argChoices ? `${description}: ${argChoices.join(", ")}` : description);
  const options = program.createHelp().visibleOptions(program);
  const headings = [...new Set(options.map(({ helpGroupHeading }) => helpGroupHeading))];
  const group = (heading) => [
    `.SS ${text(heading.replace(/:$/, ""))}`,
    ...options.filter(({ helpGroupHeading }) => helpGroupHeading === heading).flatMap(option),
  ];
  const leaves = (command, path) =>
    command.commands.flatMap((inner) => {
      const name = `${path} ${inner.name()}`;
      return inner.commands.length > 0
        ? leaves(inner, name)
        : [[`${name} ${inner.usage()}`, inner]];
    });
  const commands = leaves(program, "vmdb2-ts");
  return [
    ".TH VMDB2\\-TS 1",
    ...[".SH NAME", "vmdb2\\-ts \\- build a Debian disk image from a YAML spec"],
    ...[
      ".SH SYNOPSIS",
      ".nf",
      ...["vmdb2-ts [options] SPEC", ...commands.map(([usage]) => usage)].map(text),
      ".fi",
    ],
    ".SH DESCRIPTION",
    "The whole spec is checked first, and then its steps run in order.",
    "A spec is code, and runs with the builder's rights.",
    ...[".SH OPTIONS", ...headings.flatMap(group)],
    ".SH COMMANDS",
    ...commands.flatMap(([usage, command]) => [
      `.SS ${text(usage)}`,
      text(command.description()),
      ...command.options.flatMap(option),
    ]),
    ...[".SH STEPS", ...steps.flatMap(({ name, summary }) => item(name, summary))],
    ".SH EXIT STATUS",
    ...item("0", "Success."),
    ...item("1", "The build failed, or this host cannot do it."),
    ...item("2", "The spec or the command line is wrong."),
    ...item("128+N", "Signal N stopped the build."),
    ".SH EXAMPLES",
    ...USAGE_EXAMPLES.flatMap(([purpose, command]) => [
      ".TP",
      text(purpose),
      `\\fB${text(command)}\\fR`,
    ]),
    ...[".SH SEE ALSO", "The docs and examples directories of the package.", ""],
  ].join("\n");
}
