import { Option, type Command } from "commander";
import { VERSION } from "../host/version.js";
import { COMPRESSORS, FORMATS } from "../publish/delivery.js";
import {
  addAptOption,
  addVariable,
  cacheDirectory,
  cacheSize,
  collect,
  junit,
  plugin,
  waive,
} from "./options.js";

/** The commands that end `--help` and the manual page. */
export const USAGE_EXAMPLES = [
  ["Write a starter spec, base.vmdb:", "vmdb2-ts init base"],
  ["Check it and print its plan:", "vmdb2-ts --dry-run base.vmdb"],
  ["Build it:", "sudo vmdb2-ts --install-deps -o test.img base.vmdb"],
  ["Start the image in qemu:", "vmdb2-ts boot test.img"],
  ["Build a compressed image, without root:", "vmdb2-ts --compress xz -o test.img.xz base.vmdb"],
] as const;

/** Declares the options of `vmdb2-ts SPEC`, in the groups that `--help` shows. */
export function addBuildOptions(program: Command): void {
  program
    .optionsGroup("The image:")
    .option("-o, --output <FILE>", "the image to create: {{ output }}")
    .option("--image <FILE>", "an existing image or block device to use: {{ image }}")
    .addOption(new Option("--format <NAME>", "the image's format (default: raw)").choices(FORMATS))
    .addOption(new Option("--compress <NAME>", "compress the image").choices(COMPRESSORS))
    .option("--bmap", "write a block map for bmaptool beside the image")
    .option("--checksum", "write the image's SHA-256 beside it")
    .option("--sbom <FILE>", "list the installed packages in FILE, as SPDX JSON");

  program
    .optionsGroup("The spec:")
    .option("--variable <NAME=VALUE>", "set a template variable (repeatable)", addVariable)
    .addOption(plugin())
    .option("--dry-run", "check the spec and print the plan; change nothing")
    .option("--strict", "fail on warnings about the spec, or that the image would not work");

  program
    .optionsGroup("The build:")
    .option("--install-deps", "install the host tools that the spec needs")
    .addOption(
      new Option("--backend <NAME>", "how volumes are reached; staged needs no root")
        .choices(["auto", "loop", "staged"])
        .default("auto"),
    )
    .option("--apt-option <NAME=VALUE>", "a setting for every apt call (repeatable)", addAptOption)
    .option("--emulate-all", "emulate every program of a foreign image; use no native stand-ins")
    .option("--no-shortcuts", "build the plain way: no cache, stand-ins or other short cuts")
    .option(
      "--seed <TEXT>",
      "with SOURCE_DATE_EPOCH, what ids are derived from (default: the plan)",
    )
    .option("--no-verify", "skip the checks of the disks, filesystems and boot configuration");

  program
    .optionsGroup("Testing the image:")
    .option("--boot-test", "boot a copy in qemu, and keep the image only if it is as the spec says")
    .addOption(junit())
    .addOption(waive());

  program
    .optionsGroup("Rebuilding later:")
    .option("--lock <FILE>", "install exactly the packages in FILE; if it is absent, write it")
    .option("--update-lock", "install today's packages, renew the lock, and print what changed")
    .option(
      "--update-package <NAME>",
      "renew the lock for this package alone (repeatable)",
      collect,
    )
    .option("--lock-mirror <URL>", "look there first for the lock's packages (repeatable)", collect)
    .option("--vendor <DIRECTORY>", "keep the lock's files in DIRECTORY, and take them from there")
    .option("--offline", "use no network; take the lock's files from --vendor or the cache");

  program
    .optionsGroup("Caching:")
    .addOption(cacheDirectory())
    .addOption(cacheSize())
    .option("--no-cache", "neither read nor write the cache")
    .option("--rootfs-tarball <FILE>", "the tarball for unpack-rootfs and cache-rootfs");

  program
    .optionsGroup("Logging and debugging:")
    .option("-v, --verbose", "show commands and their output")
    .option("--log <FILE>", "append all commands and their output to FILE, or to stderr")
    .option("--json", "print the plan, the progress and the result as one JSON object a line")
    .option("--debug-shell", "if a step fails, open a shell in the image before the teardowns")
    .option("--keep-failed", "keep the image of a failed build as FILE.failed");

  program
    .optionsGroup("Help:")
    .version(VERSION, "--version", "print the version")
    .helpOption("-h, --help", "print this help");
}
