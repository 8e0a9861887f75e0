import { readdir, readFile, stat } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { splitDeviceNumber } from "../../host/devices/device-number.js";

const SECTOR = 512;
/** Columns of a block device's `stat` file in sysfs. */
const [WRITTEN, IN_FLIGHT, DISCARDED] = [6, 8, 13];
const MOST_POLLS = 200;

/**
 * Starts to count the bytes that go through the device of the partition at `start`, which is the
 * way that its filesystem and tools such as tune2fs take. The function that is returned gives
 * the count so far, or Infinity if the kernel cannot tell.
 */
export async function countWrites(
  wholeDevice: string,
  start: number,
): Promise<() => Promise<number>> {
  const first = await sample(wholeDevice, start);
  return async () => {
    // A write is counted when it ends, which is after its bytes can be seen.
    for (let poll = 0; poll < MOST_POLLS && (await sample(wholeDevice, start))?.isBusy; poll++)
      await sleep(5);
    const last = await sample(wholeDevice, start);
    // A partition that was removed and added again counts from zero.
    return first && last?.inode === first.inode ? last.bytes - first.bytes : Infinity;
  };
}

async function sample(
  wholeDevice: string,
  start: number,
): Promise<{ inode: number; bytes: number; isBusy: boolean } | undefined> {
  const { rdev } = await stat(wholeDevice, { bigint: true });
  const { major, minor } = splitDeviceNumber(rdev);
  const disk = `/sys/dev/block/${major}:${minor}`;
  const read = (name: string): Promise<string> =>
    readFile(`${disk}/${name}`, "utf8").catch(() => "");
  if (Number(await read("queue/iostats")) !== 1) return undefined;

  for (const name of (await readdir(disk)).filter((entry) => entry.startsWith("loop"))) {
    if ((await read(`${name}/start`)) !== `${start / SECTOR}\n`) continue;
    const columns = (await read(`${name}/stat`)).trim().split(/\s+/).map(Number);
    const inode = (await stat(`${disk}/${name}`).catch(() => undefined))?.ino;
    if (inode === undefined || columns.length <= DISCARDED) return undefined;
    const sectors = (columns[WRITTEN] ?? 0) + (columns[DISCARDED] ?? 0);
    return { inode, bytes: sectors * SECTOR, isBusy: columns[IN_FLIGHT] !== 0 };
  }
  return undefined;
}
