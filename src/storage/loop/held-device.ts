import { open, readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";

const RELEASE_POLLS = 500;

/**
 * Keeps a device until teardown, or until this process dies. The command `remove` is run while the
 * device is open, so the kernel only removes it at its last close. `identity` lists sysfs files
 * whose contents change once it has gone.
 */
export async function holdDevice(
  host: Host,
  path: string,
  remove: readonly string[],
  identity: readonly string[],
): Promise<void> {
  const identify = async (): Promise<string> =>
    (await Promise.all(identity.map((file) => readFile(file, "utf8").catch(() => "")))).join();
  const held = await open(path);
  const ours = await identify();
  host.defer(`detach ${path}`, async () => {
    await held.close();
    for (let poll = 0; (await identify()) === ours; poll++) {
      if (poll === RELEASE_POLLS)
        throw new BuildError(`${path} is still in use by another process`);
      await sleep(10);
    }
  });
  await host.run(remove, { uninterruptible: true, env: { DM_DISABLE_UDEV: "1" } });
}
