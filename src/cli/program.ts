import { createRequire } from "node:module";
import { Command, InvalidArgumentError, Option } from "commander";
import { parseSize } from "../engine/numbers.js";
import type { BootFlags } from "./boot.js";
import type { CacheFlags } from "./cache.js";
import type { BuildFlags } from "./job.js";
import type { Terminal } from "./terminal.js";

/** The command line. Each command's code is loaded only when it is used, to start quickly. */
export function createProgram(terminal: Terminal, exit: (status: number) => void): Command {
  const { version } = createRequire(import.meta.url)("vmdb2-ts/package.json") as {
    version: string;
  };
  const program = new Command("vmdb2-ts")
    .description("Build a Debian disk image from a YAML spec.")
    .usage("[options] SPEC")
    .exitOverride()
    .enablePositionalOptions()
    .showHelpAfterError("hint: see --help")
    .argument("<SPEC>", "the spec, or - for standard input")
    .option("--output <FILE>", "the image to create: {{ output }}")
    .option("--image <FILE>", "an existing image or block device to use: {{ image }}")
    .option("--rootfs-tarball <FILE>", "the tarball for unpack-rootfs and cache-rootfs")
    .option("--variable <NAME=VALUE>", "set a template variable (repeatable)", addVariable)
    .option("--log <FILE>", "append all commands and their output to FILE, or to stderr")
    .option("-v, --verbose", "show commands and their output")
    .option("--dry-run", "check the spec and print the plan; change nothing")
    .option("--strict", "make warnings about the spec errors")
    .option("--install-deps", "install the host tools that the spec needs")
    .option("--keep-failed", "keep the image of a failed build as FILE.failed")
    .option("--no-verify", "skip the checks of fstab and the boot configuration")
    .option("--apt-option <NAME=VALUE>", "a setting for every apt call (repeatable)", addAptOption)
    .addOption(
      new Option("--backend <NAME>", "how volumes are reached; staged needs no root")
        .choices(["auto", "loop", "staged"])
        .default("auto"),
    )
    .option(
      "--seed <TEXT>",
      "with SOURCE_DATE_EPOCH, what ids are derived from (default: the plan)",
    )
    .addOption(cacheDirectory())
    .addOption(cacheSize())
    .option("--no-cache", "neither read nor write the cache")
    .version(version, "--version")
    .action(async (spec: string, flags: BuildFlags) => {
      exit(await (await import("./build.js")).buildCommand(spec, flags, terminal));
    });

  program
    .command("boot")
    .description("Start an image in qemu. The image is not changed.")
    .argument("<IMAGE>")
    .option("--expect <TEXT>", "succeed once the console shows TEXT")
    .option("--run <COMMAND>", "log in, run COMMAND, and exit with its status")
    .option(
      "--timeout <SECONDS>",
      "fail after this long (default with --expect or --run: 600)",
      positive,
    )
    .option("--user <NAME>", "who logs in", "root")
    .option("--password-file <FILE>", "holds that user's password")
    .option("--passphrase-file <FILE>", "holds the passphrase of encrypted volumes")
    .option("--memory <MiB>", "the guest's memory", positive, 2048)
    .addOption(
      new Option("--firmware <KIND>", "instead of what the image suggests").choices([
        "bios",
        "uefi",
        "ieee1275",
      ]),
    )
    .option("--arch <NAME>", "a Debian architecture, instead of what the image suggests")
    .option("--install-deps", "install qemu and the firmware if they are missing")
    .option("-v, --verbose", "copy the console to standard error")
    .action(async (image: string, flags: BootFlags) => {
      exit(await (await import("./boot.js")).bootCommand(image, flags, terminal));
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
  return program;
}

function cacheDirectory(): Option {
  return new Option(
    "--cache-dir <DIRECTORY>",
    "where the cache is (default: ~/.cache/vmdb2-ts)",
  ).env("VMDB2_TS_CACHE_DIR");
}

function cacheSize(): Option {
  return new Option("--cache-size <SIZE>", "the cache's cap (default: 10G)")
    .env("VMDB2_TS_CACHE_SIZE")
    .argParser((text) => {
      const bytes = parseSize(text);
      if (bytes === undefined) throw new InvalidArgumentError("Write a size such as 20G.");
      return bytes;
    });
}

function addAptOption(text: string, earlier: string[] = []): string[] {
  if (/^[\w:./+-]+=[^"\n]*$/.test(text)) return [...earlier, text];
  throw new InvalidArgumentError("Write it as NAME=VALUE, with no quotes.");
}

function addVariable(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined)
    throw new InvalidArgumentError("Write it as NAME=VALUE.");
  return { ...earlier, [name]: value.replace(/^(["'])(.*)\1$/s, "$2") };
}

function positive(text: string): number {
  if (Number(text) > 0 && Number(text) < 2_000_000) return Number(text);
  throw new InvalidArgumentError("It must be a positive number.");
}
