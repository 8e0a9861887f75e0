import { existsSync, readFileSync } from "node:fs";
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { ifPresent } from "../../report/errors.js";
import { qemuName } from "../machine/architecture.js";
import type { Host } from "../host.js";
import { detach } from "../devices/mount-table.js";
import { ruleFor, type Interpreter } from "./interpreter.js";

const HOST_REGISTRY = "/proc/sys/fs/binfmt_misc";

/**
 * A build's mount of binfmt_misc. For root it is shared with the whole host, so the build removes
 * its entries at the end. A user namespace gets an empty one, which hides the host's entries.
 */
export class Registry {
  private constructor(
    private readonly directory: string,
    private readonly prefix: string,
  ) {}

  /** Mounts binfmt_misc until teardown. Returns undefined if the kernel refuses. */
  static async mount(host: Host): Promise<Registry | undefined> {
    const directory = host.scratchPath("binfmt");
    const prefix = basename(host.workDirectory);
    await mkdir(directory);
    const { status } = await host.run(["mount", "-t", "binfmt_misc", "binfmt_misc", directory], {
      uninterruptible: true,
      mayFail: true,
    });
    if (status !== 0) return undefined;
    host.defer("unregister the emulators", async () => {
      await forgetEmulators(prefix, directory);
      await detach(host, directory);
    });
    return new Registry(directory, prefix);
  }

  /** The kernel tries the newest entry first, so this overrides any that the host has. */
  async add(architecture: string, interpreter: Interpreter): Promise<void> {
    const entry = `${this.prefix}-${qemuName(architecture)}`;
    await writeFile(join(this.directory, "register"), ruleFor(entry, interpreter));
  }
}

/** Removes the entries whose names start with `prefix`. */
export async function forgetEmulators(prefix: string, registry = HOST_REGISTRY): Promise<void> {
  for (const name of (await ifPresent(readdir(registry))) ?? []) {
    if (name.startsWith(prefix)) await writeFile(join(registry, name), "-1");
  }
}

/**
 * Whether the host has a visible binfmt_misc entry for qemu. A newly mounted /proc never shows one.
 */
export function hostHasRegistered(architecture: string): boolean {
  const entry = join(HOST_REGISTRY, `qemu-${qemuName(architecture)}`);
  return existsSync(entry) && /^enabled\n[^]*^flags: \w*F/m.test(readFileSync(entry, "utf8"));
}
