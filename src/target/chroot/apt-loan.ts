import { chmod, copyFile, mkdir } from "node:fs/promises";
import { join } from "node:path";
import { BUILDER_MOUNT } from "../../cache/runtime.js";
import type { Host } from "../../host/host.js";
import { detachWithin, mountAt } from "../../host/devices/mount-table.js";
import type { ImageFiles } from "../../files/files.js";
import type { SystemLock } from "../../lock/system-lock.js";
import { AUTO_DETECT } from "../../network/host-settings.js";
import { formatLogins } from "../../network/logins.js";
import { aptConfiguration, replaceFile, type Network } from "../../network/network.js";

/** The image's own settings win over the host's, and --apt-option wins over both. */
const HOST_SETTINGS_PATH = "/etc/apt/apt.conf.d/00vmdb2-ts";
export const APT_OPTIONS_PATH = "/etc/apt/apt.conf.d/99vmdb2-ts";
const LOGINS_PATH = "/etc/apt/auth.conf.d/vmdb2-ts.conf";
const NAMES_FILE = /^(.*::(?:CaInfo|SslCert|SslKey|CrlFile)=)(.+)$/i;
const HAS_PASSWORD = /:\/\/[^/\s]*@/;

/**
 * Lends the build's network configuration to the image's apt. Files, unlike arguments, also reach
 * the apt that a script starts. Passwords never touch a volume, where deleted bytes could stay:
 * they are in memory, mounted in the image meanwhile, and the image gets only links to them.
 */
export class AptLoan {
  private readonly lent = new Map<string, string>();
  private shared?: string;

  constructor(
    private readonly host: Host,
    private readonly files: ImageFiles,
    private readonly network: Network,
    private readonly lock?: SystemLock,
  ) {}

  /** It may be called again, to add what the build has learnt since. */
  async lend(): Promise<void> {
    const { network } = this;
    if (!(await this.files.exists("/etc/apt"))) return;
    const settings = [];
    for (const [index, setting] of (await network.settings()).entries())
      settings.push(await this.withSharedFile(setting, `file-${index}`));
    const options = network.aptOptions.filter((line) => !AUTO_DETECT.test(line));
    if (this.lock) options.push(...(await this.lock.imageSettings(await this.share())));
    await this.put(HOST_SETTINGS_PATH, aptConfiguration(settings));
    await this.put(APT_OPTIONS_PATH, aptConfiguration(options));
    await this.put(LOGINS_PATH, formatLogins(network.logins));
  }

  async takeBack(): Promise<void> {
    const { files } = this;
    for (const path of this.lent.keys()) await files.remove(path);
    this.lent.clear();
    if (!this.shared) return;
    this.shared = undefined;
    await detachWithin(this.host, files.directory + BUILDER_MOUNT);
    await files.remove(BUILDER_MOUNT);
  }

  private async put(path: string, text: string): Promise<void> {
    if (text === (this.lent.get(path) ?? "")) return;
    this.lent.set(path, text);
    if (path !== LOGINS_PATH && !HAS_PASSWORD.test(text)) return this.files.write(path, text);
    const name = path.replaceAll("/", "_");
    await replaceFile(join(await this.share(), name), text);
    await this.files.symlink(`${BUILDER_MOUNT}/${name}`, path);
  }

  /** Copies a certificate or key that a setting names, and returns the setting for the copy. */
  private async withSharedFile(setting: string, name: string): Promise<string> {
    const [, start, source] = NAMES_FILE.exec(setting) ?? [];
    if (!source) return setting;
    const copy = join(await this.share(), name);
    try {
      await copyFile(source, copy);
    } catch {
      // apt will name the file, if it is needed at all.
      return setting;
    }
    // apt reads it as a user of its own.
    await chmod(copy, 0o644);
    return `${start}${BUILDER_MOUNT}/${name}`;
  }

  /** Mounts a directory in memory in the image, and returns its path on the host. */
  private async share(): Promise<string> {
    const { files } = this;
    this.shared ??= join(await this.network.privateDirectory(), "image");
    const target = files.directory + BUILDER_MOUNT;
    if (mountAt(target)) return this.shared;
    await mkdir(this.shared, { recursive: true });
    await files.mkdir(BUILDER_MOUNT);
    await this.host.run(["mount", "--bind", this.shared, target], { uninterruptible: true });
    return this.shared;
  }
}
