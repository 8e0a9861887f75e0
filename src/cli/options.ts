import { InvalidArgumentError, Option } from "commander";
import { parseSize } from "../steps/numbers.js";

export function plugin(): Option {
  return new Option(
    "--plugin <PATH|PACKAGE>",
    "load more steps from a file, a directory or a package (repeatable)",
  ).argParser(collect);
}

export function accelerator(): Option {
  return new Option("--accel <NAME>", "what runs a guest: KVM, or qemu's emulator (tcg)")
    .choices(["auto", "kvm", "tcg"])
    .default("auto");
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function cacheDirectory(): Option {
  return new Option(
    "--cache-dir <DIRECTORY>",
    "where the cache is (default: ~/.cache/vmdb2-ts)",
  ).env("VMDB2_TS_CACHE_DIR");
}

export function cacheSize(): Option {
  return new Option("--cache-size <SIZE>", "the cache's cap (default: 10G)")
    .env("VMDB2_TS_CACHE_SIZE")
    .argParser(size);
}

export function addAptOption(text: string, earlier: string[] = []): string[] {
  if (/^[\w:./+-]+=[^"\n]*$/.test(text)) return [...earlier, text];
  throw new InvalidArgumentError("Write it as NAME=VALUE, with no quotes.");
}

export function addAssignment(
  text: string,
  earlier: Record<string, string> = {},
): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined)
    throw new InvalidArgumentError("Write it as NAME=VALUE.");
  return { ...earlier, [name]: value };
}

/** Parses a `--variable`. Like vmdb2, it drops quotes around the value. */
export function addVariable(
  text: string,
  earlier?: Record<string, string>,
): Record<string, string> {
  return addAssignment(text.replace(/^([^=]+=)(["'])(.*)\2$/s, "$1$3"), earlier);
}

export function positive(text: string): number {
  if (Number(text) > 0 && Number(text) < 2_000_000) return Number(text);
  throw new InvalidArgumentError("It must be a positive number.");
}

export function junit(): Option {
  return new Option("--junit <FILE>", "write the boot test's claims as a JUnit report");
}

export function waive(): Option {
  return new Option(
    "--waive <TEXT>",
    "let no claim fail whose title holds TEXT (repeatable)",
  ).argParser(collect);
}

export function size(text: string): number {
  const bytes = parseSize(text);
  if (bytes === undefined) throw new InvalidArgumentError("Write a size such as 20G.");
  return bytes;
}

export function addDisk(
  text: string,
  earlier: readonly (string | number)[] = [],
): (string | number)[] {
  return [...earlier, parseSize(text) ?? text];
}
