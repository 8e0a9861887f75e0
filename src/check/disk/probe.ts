import { unescapeHex } from "../../host/devices/partition-table.js";
import type { Runner } from "../../host/process/runner.js";
import type { Range } from "./ranges.js";

export interface Probed {
  readonly type?: string;
  readonly uuid?: string;
  /** FAT keeps a label in two places. */
  readonly labels: readonly string[];
}

/** What blkid finds in a device or file, or in a range of it. Labels are exact, in any script. */
export async function probeAt(runner: Runner, path: string, range?: Range): Promise<Probed> {
  const bounds = range ? [`--offset=${range.start}`, `--size=${range.end - range.start}`] : [];
  const command = ["blkid", "--probe", "--output=udev", ...bounds, path];
  const listing = await runner.read(command, { mayFail: true });
  const values = (name: string): string[] =>
    [...listing.matchAll(new RegExp(`^ID_FS_${name}=(.+)$`, "gm"))].map(([, value = ""]) =>
      unescapeHex(value),
    );
  return {
    type: values("TYPE")[0],
    uuid: values("UUID_ENC")[0],
    labels: values("LABEL(?:_FATBOOT)?_ENC"),
  };
}
