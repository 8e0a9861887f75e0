import { readFile, writeFile } from "node:fs/promises";
import { tool } from "../host/machine/tools.js";
import type { Runner } from "../host/process/runner.js";
import { messageOf, usageError } from "../report/errors.js";
import { keepOpen, withScratch } from "./scratch.js";
import { toUnixText } from "../host/files/text.js";

export const SEED_TOOLS = [tool("mkfs.vfat", "dosfstools"), tool("mcopy", "mtools")];
const SPARE_KIB = 1024;

/** Makes a volume from which cloud-init's NoCloud source takes this user-data, and returns its path. */
export async function makeSeed(runner: Runner, userData: string): Promise<string> {
  const contents = await readFile(userData).then(toUnixText, (error: unknown) => {
    throw usageError(`cannot read the user-data: ${messageOf(error)}`);
  });
  return withScratch(async (space) => {
    const [volume, source] = [space.newPath(), space.newPath()];
    const kib = Math.ceil((contents.length * 1.1) / 1024) + SPARE_KIB;
    await runner.run(["mkfs.vfat", "-C", "-n", "CIDATA", volume, String(kib)]);
    for (const [name, bytes] of Object.entries({
      "user-data": contents,
      "meta-data": "instance-id: boot\n",
    })) {
      await writeFile(source, bytes);
      await runner.run(["mcopy", "-i", volume, source, `::${name}`]);
    }
    return keepOpen(source, await readFile(volume));
  });
}
