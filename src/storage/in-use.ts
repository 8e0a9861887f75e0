import { constants } from "node:fs";
import { open, readFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { tryLock } from "../host/lock.js";
import { BuildError, hasCode } from "../report/errors.js";
import { loopsOn } from "./loop-device.js";

/** Keeps an existing image or device to ourselves until teardown, or refuses if it is in use. */
export async function reserve(host: Host, path: string, isDevice: boolean): Promise<void> {
  const refusal = (why: string): BuildError =>
    new BuildError(`${path} is in use: ${why}`, {
      hint: "check that this is the right target, and release it first",
    });

  // The kernel refuses O_EXCL on a device if it or a partition is mounted, swapped on or mapped.
  const file = await open(path, constants.O_RDWR | (isDevice ? constants.O_EXCL : 0)).catch(
    (error: unknown) => {
      throw hasCode(error, "EBUSY")
        ? refusal("it is mounted, or held by swap, LUKS, LVM or another program")
        : error;
    },
  );
  host.defer(`release ${path}`, () => file.sync().finally(() => file.close()));

  const [loop] = await loopsOn(host, path);
  if (loop) throw refusal(`it is attached to ${loop}`);
  if (isDevice) return;
  if (!(await tryLock(host, file))) throw refusal("another build has it open");
  const { dev, ino } = await file.stat({ bigint: true });
  const minor = ((dev & 0xffn) | ((dev >> 12n) & 0xfff00n)).toString(16).padStart(2, "0");
  if (
    new RegExp(`OFDLCK .*:${minor}:${ino} `).test(
      await readFile("/proc/locks", "utf8").catch(() => ""),
    )
  ) {
    throw refusal("a program such as qemu has locked it");
  }
}
