import { readFile } from "node:fs/promises";
import { BuildError, shellQuote, type Context, type Mount, type Root } from "vmdb2-ts";
import type { Choices } from "./keys.js";
import type { Layout } from "./layout.js";
import type { Roles } from "./roles.js";

/** The step's own files in the root. The scripts in device/ name them too. */
export const HOME = "/usr/lib/ab";

/** A release that is being built, with what each part of the step needs to know of it. */
export class Release {
  readonly root: Root;

  constructor(
    readonly choices: Choices,
    readonly roles: Roles,
    readonly layout: Layout,
    readonly context: Context,
  ) {
    this.root = context.state.root(roles.root);
  }

  mountOf(role: "root" | "boot"): Mount {
    const mount = this.context.state.mountOf(this.roles[role]);
    if (mount) return mount;
    throw new BuildError(`"${this.roles[role]}" is not mounted`);
  }

  /** The kernel parameters that come last. A hibernated system must not wake up under another release. */
  get trialParameters(): string[] {
    return ["panic=10", "noresume", `ab.timeout=${this.choices.timeout}`];
  }

  /** Installs a script of device/. */
  async install(name: string, path: string, mode = 0o755): Promise<void> {
    await this.root.files.write(path, await deviceFile(name), { mode });
  }

  /** Puts a file below /etc/initramfs-tools. `path` is where the initramfs then has it. */
  async addToInitramfs(name: string, path: string, text: string): Promise<void> {
    const { files, initramfs } = this.root;
    const source = `/etc/initramfs-tools/${name}`;
    // A tarball may have brought an initramfs with another build's version of it.
    if (((await files.read(source)) ?? text) !== text) await initramfs.outdate();
    await files.write(source, text, { mode: 0o755 });
    await initramfs.require([], [path]);
  }

  /** Installs the back end through which RAUC reaches the loader, and the variables that all scripts read. */
  async installBackend(
    store: "file" | "entries",
    more: Record<string, string> = {},
  ): Promise<void> {
    await this.install("backend.sh", `${HOME}/backend`);
    await this.install(`store-in-${store}.sh`, `${HOME}/store`, 0o644);
    const settings = Object.entries({
      FORMAT: "1",
      BOOT: this.mountOf("boot").path,
      TRIES: String(this.choices.tries),
      TRIAL_PARAMETERS: this.trialParameters.join(" "),
      ...more,
    }).map(([name, value]) => `${name}=${shellQuote(value)}\n`);
    await this.root.files.write(
      `${HOME}/settings`,
      (await deviceFile("settings.sh")) + settings.join(""),
    );
  }

  /** The loader's script that chooses a slot, with the partitions' numbers in this base. */
  async chooser(name: string, base: number): Promise<string> {
    return (await deviceFile(name)).replace(/@([AB])_(NUMBER|ID)@/g, (_, slot: "A" | "B", what) => {
      const { number, uuid } = this.layout.part(this.roles.slots[slot].root);
      return what === "ID" ? uuid : number.toString(base);
    });
  }

  /** Writes the state in which a device leaves the factory, as store-in-file.sh does later. */
  writeState(): Promise<void> {
    const state = "# GRUB Environment Block\nab_first=A\nab_A=good\nab_B=bad\n".padEnd(512, "#");
    return this.root.files.write(`${this.mountOf("boot").path}/ab.env`, state);
  }
}

export function deviceFile(name: string): Promise<string> {
  return readFile(new URL(`device/${name}`, import.meta.url), "utf8");
}

/** What differs between the boot loaders. */
export interface SlotLoader {
  /** Runs at the step's place in the spec. */
  prepare?(release: Release): Promise<void>;
  /** Runs once the other steps have made their last changes. */
  finish(release: Release): Promise<void>;
}
