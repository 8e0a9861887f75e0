import { lstat, readFile, rmdir, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { readFlags, setFlags, unlock } from "../../cache/tree/flags.js";
import { search } from "../../cache/tree/traces.js";
import type { Tree } from "../../cache/tree/tree.js";
import { hasCode, ifPresent } from "../../report/errors.js";
import type { ImageFiles } from "../../files/files.js";

const PATH = "/etc/resolv.conf";
export const LOAN_MARK = "# lent by vmdb2-ts for the build";
const LOAN_END = "# end of loan";
/**
 * Matches the lent block, or a single line of it, which may be all that grep or sed left in a copy.
 */
const LOAN = new RegExp(
  `^${LOAN_MARK}\\n[^]*?${LOAN_END}\\n|^.*${LOAN_MARK}$\\n?|^${LOAN_END}$\\n?`,
  "gm",
);

/** resolv.conf, and the places where packages keep a copy of it. */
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
  /**
   * Whether the image had a resolv.conf of its own. That must stay afterwards, even if it is empty.
   */
  private hadFile = false;
  /** When the name servers were first lent, in seconds. No copy of them can be older. */
  private firstLent?: number;

  constructor(
    private readonly files: ImageFiles,
    private readonly tree: Tree,
  ) {}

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
    // Resolvers ignore what follows a server's address, so each such line can carry the mark.
    const marked = hosts.trimEnd().replace(/^(nameserver[ \t]+\S+).*/gm, `$1 ${LOAN_MARK}`);
    const own = await this.files.read(PATH);
    this.firstLent ??= Math.floor(Date.now() / 1000) - 2;
    await this.despiteFlags(await this.files.realPath(PATH), () =>
      this.files.write(PATH, `${LOAN_MARK}\n${marked}\n${LOAN_END}\n${own ?? ""}`),
    );
    this.hadFile = own !== undefined;
  }

  /** Removes the copy of the host's file that a bootstrap tool leaves. */
  async dropCopy(): Promise<void> {
    const hosts = await ifPresent(readFile(PATH, "utf8"));
    if (hosts !== undefined && (await this.files.read(PATH)) === hosts)
      await this.files.remove(await this.files.realPath(PATH));
  }

  /**
   * Lends the name servers until the build ends, since scripts expect a fresh system to have
   * resolv.conf.
   */
  async lendFromNowOn(): Promise<void> {
    if (!(await this.dangles())) await this.lend();
  }

  /** Takes the loan out of resolv.conf, and out of the copies that packages are known to make. */
  async takeBack(): Promise<void> {
    for (const path of RESOLVER_FILES) {
      const text = await this.files.read(path);
      if (!text?.includes(LOAN_MARK)) continue;
      const own = text.replace(LOAN, "");
      const real = await this.files.realPath(path);
      if (own || (path === PATH && this.hadFile))
        await this.despiteFlags(real, () => this.files.write(path, own));
      else await this.despiteFlags(real, () => this.removeWithEmptyParents(real));
    }
  }

  /** Leaves a plain copy of the host's file, unless the spec wrote, linked or removed resolv.conf. */
  async keep(): Promise<void> {
    if (!(await this.isLent())) return;
    await this.takeBack();
    const hosts = await ifPresent(readFile(PATH, "utf8"));
    if (hosts === undefined || (await this.files.stat(PATH, false))) return;
    await this.files.write(PATH, hosts, { mode: 0o644 });
    this.tree.host.info(`the host's ${PATH} stays in the image, as keep_resolvconf asks`);
  }

  /** Takes the loan out of every copy that a script has made. The files themselves stay. */
  async takeBackCopies(): Promise<void> {
    const { tree, firstLent } = this;
    if (firstLent === undefined) return;
    // A script may have set a copy's time back, so the likely places are searched whatever it is.
    const likely = ["(", "-newermt", `@${firstLent}`, "-o", "-path", "./etc/*"];
    const find = ["find", ".", "-type", "f", ...likely, "-o", "-name", "*resolv*", ")"];
    const found = await tree.readOn([], [...find, "-size", "-256k", "-printf", String.raw`/%P\0`]);
    const candidates = found.split("\0").slice(0, -1);
    for (const path of await search(tree, candidates, [LOAN_MARK], ["--fixed-strings", "-I"])) {
      const file = tree.onHost(path);
      const own = (await readFile(file, "latin1")).replace(LOAN, "");
      await this.despiteFlags(path, () => writeFile(file, own, "latin1"));
    }
  }

  /** Specs make resolv.conf immutable, to keep DHCP clients off it. The flag is lifted meanwhile. */
  private async despiteFlags(path: string, change: () => Promise<void>): Promise<void> {
    const { tree } = this;
    try {
      await change();
    } catch (error) {
      if (!hasCode(error, "EPERM")) throw error;
      const flags = await readFlags(tree, await tree.list(), [path]);
      await unlock(tree, flags);
      await change();
      if (await ifPresent(lstat(tree.onHost(path)))) await setFlags(tree, flags, [path]);
    }
  }

  private async removeWithEmptyParents(path: string): Promise<void> {
    await this.files.remove(path);
    for (let parent = dirname(path); parent.startsWith("/run/"); parent = dirname(parent)) {
      if ((await this.files.list(parent)).length === 0)
        await rmdir(await this.files.resolve(parent));
    }
  }
}
