import { closeSync, existsSync, openSync, readFileSync, statSync } from "node:fs";
import { release } from "node:os";

const CAP_SYS_ADMIN = 21n;
const CAP_MKNOD = 27n;
const ALL_IDS = 2 ** 32 - 1;
const LOOP_CONTROL = (10 << 8) | 237;

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

/** Whether this process may mount. Root in an unprivileged container may not. */
export function mayMount(): boolean {
  return hasCapability(CAP_SYS_ADMIN);
}

/** How many user ids this process's namespace has. */
export function mappedIds(): number {
  const map = "/proc/self/uid_map";
  if (!existsSync(map)) return ALL_IDS;
  const ranges = readFileSync(map, "utf8").match(/\d+$/gm) ?? [];
  return ranges.reduce((sum, count) => sum + Number(count), 0);
}

/** Whether this process may make device nodes. Root of a user namespace never may. */
export function mayMakeDevices(): boolean {
  return hasCapability(CAP_MKNOD) && mappedIds() === ALL_IDS;
}

function hasCapability(bit: bigint): boolean {
  const [, effective = "0"] =
    /^CapEff:\s*(\w+)/m.exec(readFileSync("/proc/self/status", "utf8")) ?? [];
  return ((BigInt(`0x${effective}`) >> bit) & 1n) === 1n;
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
