import { closeSync, existsSync, openSync, readFileSync } from "node:fs";
import { release } from "node:os";

const CAP_SYS_ADMIN = 21n;
const CAP_MKNOD = 27n;

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

/** Root in an unprivileged container may not mount. */
export function mayMount(): boolean {
  return hasCapability(CAP_SYS_ADMIN);
}

/** The root of a user namespace may not, whatever its capabilities. */
export function mayMakeDevices(): boolean {
  return (
    hasCapability(CAP_MKNOD) &&
    /^\s*0\s+0\s+4294967295/.test(readFileSync("/proc/self/uid_map", "utf8"))
  );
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
    return true;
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
