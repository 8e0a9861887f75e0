import { existsSync, readdirSync, readFileSync } from "node:fs";
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { BuildError, ifPresent } from "../report/errors.js";
import { qemuName, runsNatively } from "./architecture.js";
import type { Host } from "./host.js";
import { detach } from "./mount-table.js";
import type { Tool } from "./tools.js";

const HOST_REGISTRY = "/proc/sys/fs/binfmt_misc";
const RULE_DIRECTORIES = ["/usr/lib/binfmt.d", "/usr/share/qemu/binfmt.d"];

/** What the host needs to run programs of this architecture. */
export function emulatorTools(architecture: string): Tool[] {
  if (runsNatively(architecture) || hostHasRegistered(architecture)) return [];
  return [
    {
      name: `qemu-${qemuName(architecture)}-static`,
      package: "qemu-user-static",
      files: ruleFiles(architecture),
    },
  ];
}

/** Lets the kernel run foreign programs, with no emulator in the image. */
export class Emulators {
  private readonly ready = new Set<string>();

  constructor(private readonly host: Host) {}

  async enable(architecture: string): Promise<void> {
    const name = qemuName(architecture);
    if (runsNatively(architecture) || this.ready.has(name) || hostHasRegistered(architecture))
      return;
    const file = ruleFiles(architecture).find((path) => existsSync(path));
    const rule = file && /^:[^:]+:(.*):(\w*)$/m.exec(readFileSync(file, "utf8"));
    if (!rule) {
      throw new BuildError(`this host cannot run ${architecture} programs`, {
        hint: "install the package qemu-user-static",
      });
    }

    const { host } = this;
    const registry = host.scratchPath("binfmt");
    const entry = `${basename(host.workDirectory)}-${name}`;
    await mkdir(registry);
    const { status, output } = await host.run(
      ["mount", "-t", "binfmt_misc", "binfmt_misc", registry],
      { uninterruptible: true, mayFail: true },
    );
    if (status !== 0) {
      throw new BuildError(
        `cannot register an emulator for ${architecture}, which without root takes Linux 6.7`,
        {
          output,
          hint: "have root register it for the whole host: sudo systemctl restart systemd-binfmt",
        },
      );
    }
    host.defer(`unregister the ${architecture} emulator`, async () => {
      await forgetEmulators(entry, registry);
      await detach(host, registry);
    });
    // With F the kernel opens the emulator now, so it need not exist in the chroot.
    await writeFile(
      join(registry, "register"),
      `:${entry}:${rule[1] ?? ""}:${rule[2]?.replace("F", "") ?? ""}F`,
    );
    this.ready.add(name);
  }
}

/** Removes the entries whose names start with `prefix`. */
export async function forgetEmulators(prefix: string, registry = HOST_REGISTRY): Promise<void> {
  for (const name of (await ifPresent(readdir(registry))) ?? []) {
    if (name.startsWith(prefix)) await writeFile(join(registry, name), "-1");
  }
}

function ruleFiles(architecture: string): string[] {
  const name = `qemu-${qemuName(architecture)}`;
  return RULE_DIRECTORIES.flatMap((directory) => [
    `${directory}/${name}.conf`,
    `${directory}/${name}-static.conf`,
  ]);
}

function hostHasRegistered(architecture: string): boolean {
  const name = `qemu-${qemuName(architecture)}`;
  if (!existsSync(HOST_REGISTRY) || !readdirSync(HOST_REGISTRY).includes(name)) return false;
  return /^enabled\n[^]*^flags: \w*F/m.test(readFileSync(join(HOST_REGISTRY, name), "utf8"));
}
