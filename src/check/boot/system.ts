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

/** Cheap checks that catch a system which cannot boot, or which carries traces of the builder. */
export async function checkSystem(
  host: Host,
  state: State,
  root: Mount,
  moreLoaders: readonly Loader[],
): Promise<void> {
  const { files } = state.rootAt(root);
  const mounts = state.storage.mountsOf(root);
  const bootFiles = await readBootFiles(files, moreLoaders);
  const faults = [...(await leftovers(files)), ...buildDevices(bootFiles)];
  if (bootFiles.some(({ lines }) => lines.length > 0)) {
    const names = checkNames(bootFiles, mounts, await readIdentifiers(host, state));
    faults.push(...names.faults);
    refuse(wrongSubvolumes(bootFiles, mounts), "correct the line, or use the fstab step");
    for (const warning of names.warnings)
      host.warn(warning, "that is fine for another disk; in fstab or crypttab, nofail says so");
  }
  refuse(faults, "name volumes by their own UUID or label");
  for (const loader of state.storage.backend.name === "staged" ? LOADERS : []) {
    const found = await loader.stagedFaults?.(files, mounts);
    if (found) refuse(found.faults, found.hint);
  }
  refuse(
    await checkEsp(state, root),
    "mount the ESP before the loader is installed, and use a grub step or run bootctl install",
  );
  for (const { message, hint } of await startObstacles({ files, mounts, bootFiles }))
    host.warn(message, hint);
}

function refuse([first, ...rest]: readonly string[], hint: string): void {
  if (first === undefined) return;
  throw new BuildError(`the image would not work: ${first}`, {
    output: rest.slice(0, 10),
    hint: `${hint}; --no-verify skips this check`,
  });
}
