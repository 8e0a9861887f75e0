/** The manual page, in roff, from the declarations of the command line and the steps. */
export function manualPage(program, steps) {
  const text = (words) =>
    words.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/, "\\&$&");
  const item = (term, meaning) => [".TP", `\\fB${text(term)}\\fR`, text(meaning)];
  const options = (command) =>
    command.options.flatMap(({ flags, description, argChoices }) =>
      item(flags, argChoices ? `${description}: ${argChoices.join(", ")}` : description),
    );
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
    "The spec is checked whole, and its steps then run in turn.",
    "A spec is code, and runs with the builder's rights.",
    ...[".SH OPTIONS", ...options(program)],
    ".SH COMMANDS",
    ...commands.flatMap(([usage, command]) => [
      `.SS ${text(usage)}`,
      text(command.description()),
      ...options(command),
    ]),
    ...[".SH STEPS", ...steps.flatMap(({ name, summary }) => item(name, summary))],
    ".SH EXIT STATUS",
    ...item("0", "Success."),
    ...item("1", "The build failed, or this host cannot do it."),
    ...item("2", "The spec or the command line is wrong."),
    ...item("128+N", "Signal N stopped the build."),
    ...[".SH SEE ALSO", "The docs and examples directories of the package.", ""],
  ].join("\n");
}
