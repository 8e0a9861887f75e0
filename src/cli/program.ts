import { Argument, Command, Option } from "commander";
import type { BootFlags } from "./boot.js";
import { addBuildOptions, USAGE_EXAMPLES } from "./build-options.js";
import type { CacheFlags } from "./cache.js";
import { completion, SHELLS } from "./completion.js";
import type { InspectFlags } from "./inspect.js";
import type { BuildFlags } from "./job.js";
import {
  accelerator,
  addAssignment,
  cacheDirectory,
  cacheSize,
  collect,
  plugin,
  positive,
  addDisk,
  addVariable,
  junit,
  size,
  waive,
} from "./options.js";
import type { ScenarioFlags } from "./scenarios.js";
import type { PluginFlags } from "./steps.js";
import type { Terminal } from "./terminal.js";

/** The command line. Each command's code is loaded only when it is used, to start quickly. */
export function createProgram(terminal: Terminal, exit: (status: number) => void): Command {
  const program = new Command("vmdb2-ts")
    .description("Build a Debian disk image from a YAML spec.")
    .usage("[options] SPEC")
    .exitOverride()
    .enablePositionalOptions()
    .showHelpAfterError("hint: see --help")
    .argument("<SPEC>", "the spec, or - for standard input")
    .action(async (spec: string, flags: BuildFlags) => {
      // A worker's namespace would not see what newly installed packages mount.
      const startsEarly = !flags.dryRun && !flags.installDeps;
      const early = startsEarly
        ? await (await import("./supervise.js")).Supervisor.startEarly()
        : undefined;
      try {
        exit(await (await import("./build.js")).buildCommand(spec, flags, terminal, early));
      } finally {
        await early?.dismiss();
      }
    });
  addBuildOptions(program);
  const examples = USAGE_EXAMPLES.map(([purpose, command]) => `  ${purpose}\n    ${command}`);
  program.addHelpText("after", ["", "Examples:", ...examples].join("\n"));

  program
    .command("init")
    .description("Write a starter spec and the files it needs into this directory.")
    .argument("[EXAMPLE]", "which example to start from; without one, they are listed")
    .action(async (name: string | undefined) =>
      (await import("./init.js")).initCommand(name, terminal),
    );

  program
    .command("boot")
    .description("Start an image in qemu. The image is not changed.")
    .argument("<IMAGE>")
    .option("--expect <TEXT>", "succeed once the console shows TEXT")
    .option("--spec <SPEC>", "check all that the steps of SPEC claim of the image")
    .option("--variable <NAME=VALUE>", "with --spec: as for the build (repeatable)", addVariable)
    .addOption(plugin())
    .addOption(junit())
    .addOption(waive())
    .option("--json", "with --spec: print each claim and the result as one JSON object a line")
    .option("--run <COMMAND>", "log in, run COMMAND, and exit with its status")
    .option(
      "--timeout <SECONDS>",
      "fail after this long (default with --expect or --run: 600)",
      positive,
    )
    .option("--user <NAME>", "who logs in", "root")
    .option("--password-file <FILE>", "holds that user's password")
    .option("--passphrase-file <FILE>", "holds the passphrase of encrypted volumes")
    .option("--user-data <FILE>", "give this to cloud-init in the guest")
    .option("--no-network", "give the guest no network card")
    .option("--disk-size <SIZE>", "put the image at the start of a larger disk", size)
    .option("--disk <FILE|SIZE>", "add an image, or an empty disk (repeatable)", addDisk)
    .option("--append <PARAMETERS>", "start the kernel without its loader, and with these too")
    .option("--keep <FILE>", "make FILE a copy of the image, with all that the guest writes")
    .option("--memory <MiB>", "the guest's memory", positive, 2048)
    .addOption(
      new Option("--firmware <KIND>", "instead of what the image suggests").choices([
        "bios",
        "uefi",
        "ieee1275",
        "u-boot",
        "none",
      ]),
    )
    .option("--arch <NAME>", "a Debian architecture, instead of what the image suggests")
    .option("--machine <NAME>", "one of qemu's machines, such as the board orangepi-pc")
    .addOption(accelerator())
    .option("--secure-boot", "turn Secure Boot on, with Microsoft's keys")
    .option("--certificate <FILE>", "turn Secure Boot on, and trust only this certificate")
    .option("--install-deps", "install qemu and the firmware if they are missing")
    .option("-v, --verbose", "copy the console to standard error")
    .action(async (image: string, flags: BootFlags) => {
      exit(await (await import("./boot.js")).bootCommand(image, flags, terminal));
    });

  program
    .command("inspect")
    .description("Show an image's partitions, system and largest contents. It is not changed.")
    .argument("<IMAGE>")
    .option("--all", "list every package and directory, not only the largest")
    .option("--json", "print the report as JSON")
    .action(async (image: string, flags: InspectFlags) => {
      exit(await (await import("./inspect.js")).inspectCommand(image, flags, terminal));
    });

  program
    .command("diff")
    .description("Compare two images. Exit with 0 if they are the same, 1 if not, 2 on trouble.")
    .argument("<OLD>")
    .argument("<NEW>")
    .option("--all", "also list the files that a change of packages explains")
    .option("--json", "print the report as JSON")
    .action(async (old: string, current: string, flags: InspectFlags) => {
      exit(await (await import("./inspect.js")).diffCommand(old, current, flags, terminal));
    });

  program
    .command("scenarios")
    .description("Run the scenarios in Markdown documents.")
    .argument("<FILE...>")
    .option("-r, --run <NAME>", "run only this scenario (repeatable)", collect)
    .option("--env <NAME=VALUE>", "set a variable for scripts (repeatable)", addAssignment)
    .option("-s, --shell-library <FILE>", "put FILE before each script (repeatable)", collect)
    .option("--shell <COMMAND>", "what runs the scripts", "/bin/sh")
    .option("--shell-arg <ARGUMENT>", "its arguments (repeatable; default: -xeu)", collect)
    .option("--tempdir <DIRECTORY>", "where each $DATADIR is made")
    .option("--cd-datadir", "run scripts in $DATADIR")
    .option("--stop-on-first-fail", "start no scenario after one has failed")
    .option("--require-assumptions", "fail, not skip, when an ASSUMING fails")
    .option("--allow-missing-steps", "leave out scenarios with a statement that nothing implements")
    .option("--timings", "show the time of each scenario and statement")
    .option("-n, --no-act", "check the suite and list it; run nothing")
    .option("--junit <FILE>", "write a JUnit report")
    .option("-j, --jobs <N>", "run this many scenarios at once", positive, 1)
    .option("--timeout <SECONDS>", "how long a statement waits for its guest", positive, 600)
    .addOption(accelerator())
    .option("--install-deps", "install what builds and guests need")
    .action(async (files: string[], flags: ScenarioFlags) => {
      exit(await (await import("./scenarios.js")).scenariosCommand(files, flags, terminal));
    });

  const cache = program.command("cache").description("Show or shrink the cache.");
  cache
    .command("list")
    .description("List what the cache holds, most recently used first.")
    .addOption(cacheDirectory())
    .action(async (flags: CacheFlags) => (await import("./cache.js")).listCache(flags, terminal));
  cache
    .command("prune")
    .description("Drop what was least recently used, down to the size cap.")
    .addOption(cacheDirectory())
    .addOption(cacheSize())
    .option("--all", "drop everything")
    .action(async (flags: CacheFlags) => (await import("./cache.js")).pruneCache(flags, terminal));

  program
    .command("steps")
    .description("List the steps, or describe one.")
    .argument("[NAME]")
    .addOption(plugin())
    .action(async (name: string | undefined, flags: PluginFlags) =>
      (await import("./steps.js")).stepsCommand(name, flags, terminal),
    );
  program
    .command("schema")
    .description("Print a JSON Schema of specs, for editors.")
    .addOption(plugin())
    .action(async (flags: PluginFlags) =>
      (await import("./steps.js")).schemaCommand(flags, terminal),
    );
  program
    .command("completion")
    .description("Print a script that completes this command in a shell.")
    .addArgument(new Argument("<SHELL>").choices(SHELLS))
    .action((shell: (typeof SHELLS)[number]) => terminal.print(completion(program, shell)));
  return program;
}
