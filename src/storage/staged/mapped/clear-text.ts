import { open, rm } from "node:fs/promises";
import { listData } from "../../../host/files/list-data.js";
import { writeAt } from "../../../host/files/write-at.js";
import type { Host } from "../../../host/host.js";
import { totalLength } from "../ranges.js";
import { roomFor } from "../stage-limit.js";
import { warnOfClearText, type StageMemory, type StagePlace } from "../stage.js";

/** This is more than a record of ZFS, which is the unit that it may leave out. */
const PROBE_BYTES = 32 * 1024 * 1024;

/**
 * Chooses where the clear text of an encrypted volume of `size` bytes is kept, and warns if that is
 * the host's disk. It needs room twice: as files, and as a filesystem.
 */
export async function placeClearText(
  host: Host,
  memory: StageMemory,
  name: string,
  size: number,
): Promise<StagePlace> {
  if (memory.reserve(2 * roomFor(size)) || !(await diskKeepsZeros(host))) {
    await host.keepScratchInMemory();
    return "memory";
  }
  warnOfClearText(host, name);
  return "disk";
}

/** Some filesystems turn written zeros into holes. Those zeros would then not be encrypted. */
async function diskKeepsZeros(host: Host): Promise<boolean> {
  const path = host.diskPath("zeros");
  const file = await open(path, "wx+");
  try {
    await writeAt(file, 0, Buffer.alloc(PROBE_BYTES));
    await file.sync();
    return totalLength(await listData(host, file, PROBE_BYTES)) === PROBE_BYTES;
  } finally {
    await file.close();
    await rm(path);
  }
}
