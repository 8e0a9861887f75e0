import { readFile, rmdir } from "node:fs/promises";
import { dirname } from "node:path";
import { ifPresent } from "../report/errors.js";
import type { ImageFiles } from "./files.js";

const PATH = "/etc/resolv.conf";
export const LOAN_MARK = "# lent by vmdb2-ts for the build";
const LOAN_END = "# end of loan";
const LOAN = new RegExp(`${LOAN_MARK}\\n[^]*?${LOAN_END}\\n`, "g");

/** Where packages keep a copy of the file that they found. */
export const RESOLVER_FILES = [
  PATH,
  "/etc/.resolv.conf.systemd-resolved.bak",
  "/run/systemd/resolve/stub-resolv.conf",
  "/etc/resolvconf/resolv.conf.d/original",
  "/run/resolvconf/interface/original.resolvconf",
];

/**
 * Lends the host's name servers to the image. The loan is a marked block at the top of
 * resolv.conf, so it can be taken back without touching what the spec wrote.
 */
export class Resolver {
  constructor(private readonly files: ImageFiles) {}

  async isLent(): Promise<boolean> {
    return (await this.files.read(PATH))?.includes(LOAN_MARK) ?? false;
  }

  /** Whether resolv.conf is a link to a file that only a running system has. */
  async dangles(): Promise<boolean> {
    return (await this.files.stat(PATH, false)) !== undefined && !(await this.files.exists(PATH));
  }

  async lend(): Promise<void> {
    if ((await this.isLent()) || !(await this.files.exists("/etc"))) return;
    const hosts = (await ifPresent(readFile(PATH, "utf8"))) ?? "";
    const own = await this.files.read(PATH);
    await this.files.write(PATH, `${LOAN_MARK}\n${hosts.trimEnd()}\n${LOAN_END}\n${own ?? ""}`);
    this.hadFile = own !== undefined;
  }

  /** Removes the copy of the host's file that a bootstrap tool leaves. */
  async dropCopy(): Promise<void> {
    const hosts = await ifPresent(readFile(PATH, "utf8"));
    if (hosts !== undefined && (await this.files.read(PATH)) === hosts)
      await this.files.remove(await this.files.realPath(PATH));
  }

  /** Scripts expect a fresh system to have the file. */
  async lendFromNowOn(): Promise<void> {
    if (!(await this.dangles())) await this.lend();
  }

  async takeBack(): Promise<void> {
    for (const path of RESOLVER_FILES) {
      const text = await this.files.read(path);
      if (!text?.includes(LOAN_MARK)) continue;
      const own = text.replace(LOAN, "");
      if (own || (path === PATH && this.hadFile)) await this.files.write(path, own);
      else await this.removeWithEmptyParents(await this.files.realPath(path));
    }
  }

  /** An empty file of the spec's own must outlive the loan. */
  private hadFile = false;

  private async removeWithEmptyParents(path: string): Promise<void> {
    await this.files.remove(path);
    for (let parent = dirname(path); parent.startsWith("/run/"); parent = dirname(parent)) {
      if ((await this.files.list(parent)).length === 0)
        await rmdir(await this.files.resolve(parent));
    }
  }
}
