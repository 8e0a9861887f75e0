import { userInfo } from "node:os";
import { BuildError } from "../../report/errors.js";
import { readOrEmpty } from "../read-or-empty.js";

/** How many subordinate ids a build without root needs. A Debian system uses ids up to 65534. */
export const SYSTEM_IDS = 65535;

/** The first of the caller's subordinate ids in /etc/subuid or /etc/subgid. */
export function subordinateIds(file: string): number {
  const uid = String(process.getuid?.());
  const name = userName() ?? uid;
  const ranges = readOrEmpty(file)
    .split("\n")
    .map((line) => line.split(":"));
  const usable = ranges.filter(([, , count]) => Number(count) >= SYSTEM_IDS);
  const [, first] = usable.find(([owner]) => owner === name || owner === uid) ?? [];
  if (first) return Number(first);
  throw new BuildError(
    `${file} gives the user "${name}" no range of 65536 subordinate ids, which a build without root needs`,
    {
      hint: `run the build with sudo, or once: sudo usermod --add-subuids 1000000-1065535 --add-subgids 1000000-1065535 ${name}`,
    },
  );
}

function userName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}
