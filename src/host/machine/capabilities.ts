import { closeSync, existsSync, openSync, readFileSync, statSync } from "node:fs";
import { release } from "node:os";
import { readOrEmpty } from "../read-or-empty.js";

const CAPABILITIES = { SETGID: 6n, SETUID: 7n, SYS_ADMIN: 21n, MKNOD: 27n, SETFCAP: 31n };
const ALL_IDS = 2 ** 32 - 1;
const LOOP_CONTROL = (10 << 8) | 237;

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

/** A command for a hint, as the user must type it to run it as root. */
export function asRoot(command: string): string {
  return isRoot() ? command : `sudo ${command}`;
}

/** Whether this process may mount. Root in an unprivileged container may not. */
export function mayMount(): boolean {
  return lackedCapabilities("SYS_ADMIN").length === 0;
}

/** The ranges of ids that this process's user namespace has. */
export function mappedRanges(kind: "uid" | "gid"): { first: number; count: number }[] {
  const map = `/proc/self/${kind}_map`;
  if (!existsSync(map)) return [{ first: 0, count: ALL_IDS }];
  const lines = readFileSync(map, "utf8").matchAll(/(\d+) +\d+ +(\d+)/g);
  return [...lines].map(([, first, count]) => ({ first: Number(first), count: Number(count) }));
}

/** How many user ids this process's namespace has. */
export function mappedIds(): number {
  return mappedRanges("uid").reduce((sum, { count }) => sum + count, 0);
}

/** Whether this process may make device nodes. Root of a user namespace never may. */
export function mayMakeDevices(): boolean {
  return lackedCapabilities("MKNOD").length === 0 && mappedIds() === ALL_IDS;
}

/** Those of the named capabilities that this process does not have. */
export function lackedCapabilities(...names: (keyof typeof CAPABILITIES)[]): string[] {
  const effective = BigInt(`0x${processStatus("CapEff") ?? "0"}`);
  return names.filter((name) => ((effective >> CAPABILITIES[name]) & 1n) === 0n);
}

/** A field of this process's status file. */
export function processStatus(field: string): string | undefined {
  return new RegExp(`^${field}:\\s*(\\w+)`, "m").exec(readOrEmpty("/proc/self/status"))?.[1];
}

/** The AppArmor profile that confines this process, if one does. */
export function appArmorProfile(): string | undefined {
  return /^(.*) \(enforce\)$/m.exec(readOrEmpty("/proc/self/attr/current"))?.[1];
}

export function hasLoopDevices(): boolean {
  try {
    // A container may have the node and yet be denied its use.
    closeSync(openSync("/dev/loop-control", "r+"));
    return statSync("/dev/loop-control").rdev === LOOP_CONTROL && mappedIds() === ALL_IDS;
  } catch {
    return false;
  }
}

/** Whether the kernel has a driver for this filesystem, loaded or loadable. */
export function kernelMounts(type: string): boolean {
  return readFileSync("/proc/filesystems", "utf8").split(/\s+/).includes(type) || hasModule(type);
}

export function hasDeviceMapper(): boolean {
  return readFileSync("/proc/misc", "utf8").includes("device-mapper") || hasModule("dm-mod");
}

function hasModule(name: string): boolean {
  const list = `/lib/modules/${release()}/modules.dep`;
  return existsSync(list) && readFileSync(list, "utf8").includes(`/${name}.ko`);
}
