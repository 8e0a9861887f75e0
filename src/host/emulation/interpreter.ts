import { existsSync, readFileSync } from "node:fs";
import { qemuName } from "../machine/architecture.js";
import { isStatic, programPattern } from "./elf.js";

/** systemd registers the rules in this directory at boot. */
export const BOOT_RULES = "/usr/lib/binfmt.d";
const RULE_DIRECTORIES = [BOOT_RULES, "/usr/share/qemu/binfmt.d"];

/** A program to which the kernel can hand the programs of one architecture. */
export interface Interpreter {
  /** The fields of its binfmt_misc rule, from type to mask. */
  readonly pattern: string;
  readonly path: string;
  readonly flags: string;
  /** The file that holds the rule, if a package provides one. */
  readonly ruleFile?: string;
}

/** The interpreter that a build registers for an architecture; undefined if the host has none. */
export function interpreterFor(architecture: string): Interpreter | undefined {
  return installedQemus(architecture).find(({ path }) => isStatic(path));
}

/** Every qemu that the host has for an architecture, static or not, with the best first. */
export function installedQemus(architecture: string): Interpreter[] {
  const all = [...fromRuleFiles(qemuName(architecture)), ...fromUsualPaths(architecture)];
  return all.filter(({ path }) => existsSync(path));
}

/** A line for binfmt_misc. With F the kernel opens the interpreter now, outside any chroot. */
export function ruleFor(name: string, { pattern, path, flags }: Interpreter): string {
  return `:${name}:${pattern}:${path}:${flags.replace("F", "")}F`;
}

function fromRuleFiles(name: string): Interpreter[] {
  const files = RULE_DIRECTORIES.flatMap((directory) => [
    `${directory}/qemu-${name}.conf`,
    `${directory}/qemu-${name}-static.conf`,
  ]);
  return files
    .filter((file) => existsSync(file))
    .flatMap((file) => {
      const rule = /^:[^:]+:(.*):([^:]+):(\w*)$/m.exec(readFileSync(file, "utf8"));
      if (!rule) return [];
      const [, pattern = "", path = "", flags = ""] = rule;
      return { pattern, path, flags, ruleFile: file };
    });
}

/**
 * Looks for qemu at its usual paths. Debian ships no binfmt rule for an architecture that the host
 * might run itself, such as i386 on amd64 or armhf on arm64.
 */
function fromUsualPaths(architecture: string): Interpreter[] {
  const name = qemuName(architecture);
  const pattern = programPattern(architecture);
  if (!pattern) return [];
  return [
    // Under this name, Debian's qemu expects the flag P, which preserves a program's argv[0].
    { pattern, path: `/usr/libexec/qemu-binfmt/${name}-binfmt-P`, flags: "P" },
    { pattern, path: `/usr/bin/qemu-${name}-static`, flags: "" },
    { pattern, path: `/usr/bin/qemu-${name}`, flags: "" },
  ];
}
