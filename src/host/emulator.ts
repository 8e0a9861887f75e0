import { existsSync, readdirSync, readFileSync } from "node:fs";
import { mkdir, readdir, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { BuildError, ifPresent } from "../report/errors.js";
import { hostArchitecture, qemuName, runsNatively } from "./architecture.js";
import type { Host } from "./host.js";
import { detach } from "./mount-table.js";
import type { Tool } from "./tools.js";

const HOST_REGISTRY = "/proc/sys/fs/binfmt_misc";
const RULE_DIRECTORIES = ["/usr/lib/binfmt.d", "/usr/share/qemu/binfmt.d"];

/** On amd64, Debian has no rule for i386, though a kernel may have 32-bit programs turned off. */
const I386_EMULATORS = ["/usr/bin/qemu-i386-static", "/usr/bin/qemu-i386"];
const I386_PATTERN = String.raw`M::\x7fELF\x01\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x02\x00\x03\x00:\xff\xff\xff\xff\xff\xfe\xfe\x00\xff\xff\xff\xff\xff\xff\xff\xff\xfe\xff\xff\xff`;
/** An ELF header, a program header, and the code for exit(0). */
const I386_PROBE =
  "7f454c46010101000000000000000000020003000100000054800408340000000000000000000000340020000100000000000000" +
  "010000000000000000800408008004085d0000005d0000000500000000100000" +
  "31dbb801000000cd80";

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
    if (this.ready.has(name) || hostHasRegistered(architecture)) return;
    if (await kernelRuns(this.host, architecture)) {
      this.ready.add(name);
      return;
    }
    const rule = /^:[^:]+:(.*):(\w*)$/m.exec(ruleFor(architecture));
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

/** Only trying tells: a kernel may refuse 32-bit programs whatever its configuration says. */
async function kernelRuns(host: Host, architecture: string): Promise<boolean> {
  if (architecture === hostArchitecture() || !runsNatively(architecture))
    return runsNatively(architecture);
  const probe = host.scratchPath("i386");
  await writeFile(probe, Buffer.from(I386_PROBE, "hex"), { mode: 0o700 });
  const { output } = await host.run(["bash", "-c", '"$0"', probe], { mayFail: true });
  return !output.join().includes("Exec format error");
}

/** A line for binfmt_misc; empty if the host has no emulator. */
function ruleFor(architecture: string): string {
  const file = ruleFiles(architecture).find((path) => existsSync(path));
  if (file) return readFileSync(file, "utf8");
  const emulator = architecture === "i386" && I386_EMULATORS.find((path) => existsSync(path));
  return emulator ? `:qemu-i386:${I386_PATTERN}:${emulator}:` : "";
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
