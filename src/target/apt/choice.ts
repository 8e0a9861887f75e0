import { LIST_DOWNLOADS, parseDownloads, type Download } from "../../cache/store/packages.js";
import { digestOf } from "../../host/files/digest.js";
import { whenAllEnd } from "../../host/when-all-end.js";
import type { SystemParts } from "../parts.js";
import { localPaths, withLocalInputs } from "./local-inputs.js";
import { commandOf, type AptRequest } from "./request.js";

/** The second option writes no log, and the third lists the automatic marks, which a list's sections may move. */
const SIMULATE = ["--simulate", "-oDir::Log::Planner=", "-oDebug::pkgAutoRemove=true"];
/** What a simulation says that makes no difference: each version's suites, and how many upgrades are left. */
const BESIDE_THE_POINT = /(?<=^(?:Inst|Conf) [^(\n]*\(\S+) .*?(?= \[\w+\]\))|\d+ not upgraded/gm;

/** What apt would do for a request. */
export interface Choice {
  /** Covers the files, their order and their marks, and the removals. */
  readonly digest: string;
  readonly downloads: readonly Download[];
}

/** Asks the image's apt, and changes nothing but its index. Undefined if apt fails, or a file has no SHA-256. */
export async function choose(parts: SystemParts, request: AptRequest): Promise<Choice | undefined> {
  const { chroot, installs } = parts;
  const marks: string[] = [];
  const onLine = (line: string): boolean => {
    if (line.startsWith("AutoDep: ")) marks.push(line);
    return true;
  };
  const ask = (options: readonly string[]) =>
    chroot.run(["apt-get", ...commandOf(request), ...options], {
      ...{ capture: true, mayFail: true, onLine },
      env: { LC_ALL: "C" },
    });
  const [actions, files] = await chroot.enter({ network: true, kernelFilesystems: false }, () =>
    withLocalInputs(parts, { debs: request.debs }, () =>
      installs.withIndex(request, (options) =>
        whenAllEnd([ask([...options, ...SIMULATE]), ask([...options, ...LIST_DOWNLOADS])]),
      ),
    ),
  );
  const downloads = parseDownloads(files.stdout);
  // The cache's key covers the host's own package files.
  const remote = files.stdout
    .split("\n")
    .filter(
      (line) =>
        line.startsWith("'") && !localPaths(request.debs ?? []).some((path) => line.includes(path)),
    );
  const isKnown =
    actions.status === 0 &&
    files.status === 0 &&
    remote.every((line) => parseDownloads(line).length > 0);
  const digest = digestOf([actions.stdout.replace(BESIDE_THE_POINT, ""), marks.sort(), downloads]);
  return isKnown ? { digest, downloads } : undefined;
}
