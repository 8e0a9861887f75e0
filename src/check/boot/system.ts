import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import type { Mount } from "../../storage/volume.js";
import type { State } from "../../state/state.js";
import { readBootFiles } from "./boot-files.js";
import { checkEsp } from "./esp.js";
import { readIdentifiers } from "./identifiers.js";
import { checkNames } from "./names.js";
import { wrongSubvolumes } from "./subvolumes.js";
import { buildDevices, leftovers } from "./traces.js";
import { LOADERS } from "../../loaders/all.js";
import type { Loader } from "../../loaders/loader.js";
import { startObstacles } from "./startable.js";

/**
 * The first release looked up UUIDs alone, and only in these files. It built an image that names an
 * absent volume in any other way, which may be on another disk, or get its label after the build.
 */
const ALWAYS_REFUSED =
  /^\/(etc\/(?!default)|boot\/(grub\/|(firmware\/)?cmdline|extlinux\/)|(boot\/)?(efi\/)?loader\/)\S+ names the UUID | by an empty /;

/**
 * Cheap checks that catch a system which cannot boot, or which carries traces of the builder.
 * `doubt` gets the faults with which an earlier release built an image that may be of use.
 */
export async function checkSystem(
  host: Host,
  state: State,
  root: Mount,
  moreLoaders: readonly Loader[],
  doubt: (fault: BuildError) => void,
): Promise<void> {
  const { files, apt } = state.rootAt(root);
  const mounts = state.storage.mountsOf(root);
  const bootFiles = await readBootFiles(files, moreLoaders);
  const faults = [...(await leftovers(files)), ...buildDevices(bootFiles)];
  const doubts = [];
  if (bootFiles.some(({ lines }) => lines.length > 0)) {
    const names = checkNames(bootFiles, mounts, await readIdentifiers(host, state));
    faults.push(...names.faults.filter((fault) => ALWAYS_REFUSED.test(fault)));
    doubts.push(...names.faults.filter((fault) => !ALWAYS_REFUSED.test(fault)));
    refuse(wrongSubvolumes(bootFiles, mounts), "correct the line, or use the fstab step");
    for (const warning of names.warnings)
      host.warn(warning, "that is fine for another disk; in fstab or crypttab, nofail says so");
  }
  const byOwnName = "name volumes by their own UUID or label";
  refuse(faults, byOwnName);
  for (const fault of doubts) doubt(wouldNotWork(fault, byOwnName));
  for (const loader of state.storage.backend.name === "staged" ? LOADERS : []) {
    const found = await loader.stagedFaults?.(files, mounts);
    if (found) refuse(found.faults, found.hint);
  }
  const mountFirst =
    "mount the ESP before the loader is installed, and use a grub step or run bootctl install";
  for (const fault of await checkEsp(state, root)) doubt(wouldNotWork(fault, mountFirst));
  for (const { message, hint } of await startObstacles({ files, mounts, bootFiles }))
    host.warn(message, hint);
  // A host without the emulator may still copy files into a foreign system.
  const unreadable = await apt.sourcesFault().catch(() => host.signal.throwIfAborted());
  if (unreadable)
    host.warn(
      `the image's apt cannot read its sources: ${unreadable}`,
      "look at /etc/apt/sources.list.d",
    );
}

function refuse([first, ...rest]: readonly string[], hint: string): void {
  if (first !== undefined) throw wouldNotWork(first, hint, rest.slice(0, 10));
}

function wouldNotWork(fault: string, hint: string, output?: readonly string[]): BuildError {
  return new BuildError(`the image would not work: ${fault}`, {
    output,
    hint: `${hint}; --no-verify skips this check`,
  });
}
