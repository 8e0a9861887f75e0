import type { Runner } from "../process/runner.js";
import type { Range } from "./gpt.js";
import { unescapeHex } from "./partition-table.js";

export type Probed = Partial<
  Record<"type" | "uuid" | "label" | "bootLabel" | "table" | "tableId", string>
>;

/** What blkid finds in a device or file, or in a range of it. Labels are exact, in any script. */
export async function probeAt(runner: Runner, path: string, range?: Range): Promise<Probed> {
  const bounds = range ? [`--offset=${range.start}`, `--size=${range.end - range.start}`] : [];
  const command = ["blkid", "--probe", "--output=udev", ...bounds, path];
  const listing = await runner.read(command, { mayFail: true });
  const value = (name: string): string | undefined => {
    const found = new RegExp(`^ID_${name}=(.+)$`, "m").exec(listing)?.[1];
    return found && unescapeHex(found);
  };
  return {
    type: value("FS_TYPE"),
    uuid: value("FS_UUID_ENC"),
    label: value("FS_LABEL_ENC"),
    // FAT keeps a label in its boot sector too.
    bootLabel: value("FS_LABEL_FATBOOT_ENC"),
    table: value("PART_TABLE_TYPE"),
    tableId: value("PART_TABLE_UUID"),
  };
}
