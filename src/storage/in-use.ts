import { constants } from "node:fs";
import { open, readdir, type FileHandle } from "node:fs/promises";
import { which } from "../host/process/environment.js";
import type { Host } from "../host/host.js";
import { LOCK_HELD, tryLock } from "../host/files/lock.js";
import { BuildError, hasCode } from "../report/errors.js";
import { loopsOn } from "./loop/loop-device.js";
import { splitDeviceNumber } from "../host/devices/device-number.js";
import { readOrEmpty } from "../host/read-or-empty.js";

const LOCKED_BY_BUILD = "another build has it open";

/** Locks an existing image or device until teardown. Throws if it is in use. */
export async function reserve(host: Host, path: string, isDevice: boolean): Promise<void> {
  // The kernel refuses O_EXCL on a device if it or a partition is mounted, swapped on or mapped.
  const file = await open(path, constants.O_RDWR | (isDevice ? constants.O_EXCL : 0)).catch(
    (error: unknown) => {
      throw hasCode(error, "EBUSY")
        ? refusal(path, "it is mounted, or held by swap, LUKS, LVM or another program")
        : error;
    },
  );
  host.defer(`release ${path}`, () => file.sync().finally(() => file.close()));

  await refuseIfAttached(host, path);
  if (isDevice) return;
  if (!(await tryLock(host, file))) throw refusal(path, LOCKED_BY_BUILD);
  await refuseIfQemuHas(path, file);
}

/** Refuses a file that is about to be replaced, if it is in use. The file need not exist. */
export async function refuseIfInUse(host: Host, path: string): Promise<void> {
  let file;
  try {
    file = await open(path);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return;
    // A user may replace a file that they cannot read.
    if (hasCode(error, "EACCES")) return refuseIfAttached(host, path);
    throw error;
  }
  try {
    await refuseIfAttached(host, path);
    const lock = ["flock", "--shared", "--nonblock", `--conflict-exit-code=${LOCK_HELD}`, "3"];
    const { status } = await host.run(lock, { files: [file.fd], mayFail: true });
    if (status === LOCK_HELD) throw refusal(path, LOCKED_BY_BUILD);
    await refuseIfQemuHas(path, file);
  } finally {
    await file.close();
  }
}

async function refuseIfAttached(host: Host, path: string): Promise<void> {
  const [loop] = which("losetup") ? await loopsOn(host, path) : await loopsByName(path);
  if (loop) throw refusal(path, `it is attached to ${loop}`);

  // FUSE drivers and erofs mount a file without a loop device.
  const source = path.replace(/[ \t\n\\]/g, (blank) => `\\${octal(blank)}`);
  const mounts = readOrEmpty("/proc/self/mounts").split("\n");
  const directory = mounts.find((line) => line.startsWith(`${source} `))?.split(" ")[1];
  if (directory) throw refusal(path, `it is mounted on ${directory}`);
}

async function loopsByName(path: string): Promise<string[]> {
  const loops = [];
  for (const name of await readdir("/sys/block").catch(() => [])) {
    const backingFile = readOrEmpty(`/sys/block/${name}/loop/backing_file`);
    if (backingFile === `${path}\n`) loops.push(`/dev/${name}`);
  }
  return loops;
}

/**
 * Throws if qemu has the file open. Its locks do not conflict with flock's, so /proc/locks is
 * searched.
 */
async function refuseIfQemuHas(path: string, file: FileHandle): Promise<void> {
  // On btrfs and overlays, stat gives another device than /proc/locks. Our own lock has the right one.
  const ownLock = /^lock:.* \w+:(\w+:\d+) /m.exec(readOrEmpty(`/proc/self/fdinfo/${file.fd}`));
  const { dev, ino } = await file.stat({ bigint: true });
  const minor = splitDeviceNumber(dev).minor.toString(16).padStart(2, "0");
  const identity = ownLock?.[1] ?? `${minor}:${ino}`;
  if (new RegExp(`OFDLCK .*:${identity} `).test(readOrEmpty("/proc/locks")))
    throw refusal(path, "a program such as qemu has locked it");
}

function refusal(path: string, why: string): BuildError {
  return new BuildError(`${path} is in use: ${why}`, {
    hint: "check that this is the right target, and release it first",
  });
}

function octal(character: string): string {
  return character.charCodeAt(0).toString(8).padStart(3, "0");
}
