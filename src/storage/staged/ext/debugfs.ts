import { readFile } from "node:fs/promises";
import type { Environment } from "../../../host/process/environment.js";
import type { Host } from "../../../host/host.js";
import { CommandError } from "../../../host/process/runner.js";
import type { StagedFile } from "../survey.js";

const ROOT_INODE = 2;
/** A path that can stand between double quotes in a command. */
const QUOTABLE = /^[ !#-[\]-~]{1,1000}$/;

/** Reads and changes an ext filesystem that lies at `start` in an image file. */
export class Debugfs {
  private superblock?: Promise<string[]>;

  constructor(
    private readonly host: Host,
    readonly image: string,
    readonly start: number,
    private readonly env?: Environment,
  ) {}

  async change(commands: readonly string[]): Promise<void> {
    await this.run(["-w"], commands);
  }

  /** Returns the output of each command. */
  async ask(commands: readonly string[]): Promise<string[]> {
    return (await this.run([], commands)).split(/^debugfs: .*\n/m).slice(1);
  }

  /** Reads numbers from the superblock, by the names that dumpe2fs gives them. It is read only once. */
  async header(...names: string[]): Promise<number[]> {
    const text = await this.summary();
    return names.map((name) => Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(text)?.[1]));
  }

  async hasFeature(name: string): Promise<boolean> {
    return new RegExp(`^Filesystem features:.* ${name}\\b`, "m").test(await this.summary());
  }

  /** Neither mke2fs nor debugfs counts the files that it adds towards their owners' quotas. */
  async recountQuotas(): Promise<void> {
    if (!(await this.hasFeature("quota"))) return;
    const command = ["e2fsck", "-f", "-y", `${this.image}?offset=${this.start}`];
    const { status, output } = await this.host.run(command, { env: this.env, mayFail: true });
    // 1 means that it has corrected something.
    if (status > 1) throw new CommandError("e2fsck could not count the quotas", status, output);
  }

  /** Finds the inodes of files. Not every path can go into a command, since it may hold newlines. */
  async inodesOf(files: readonly StagedFile[]): Promise<Map<StagedFile, number>> {
    const inodes = new Map(files.map((file) => [file, ROOT_INODE]));
    const plain = [...ancestorsOf(files)].filter((path) => QUOTABLE.test(path));
    const [entries] = await Promise.all([
      this.entries(plain.map((path) => `"${path}"`)),
      this.summary(),
    ]);
    for (let depth = 0; ; depth++) {
      const deeper = [...inodes].filter(([file]) => file.names.length > depth);
      if (deeper.length === 0) return inodes;
      const unlisted = deeper.flatMap(([, inode]) =>
        entries.has(`${inode}/.`) ? [] : `<${inode}>`,
      );
      for (const [name, inode] of await this.entries(unlisted)) entries.set(name, inode);
      for (const [file, directory] of deeper) {
        const inode = entries.get(`${directory}/${file.names[depth]}`);
        if (!inode) throw new Error(`mke2fs left out ${file.names.join("/")}`);
        inodes.set(file, inode);
      }
    }
  }

  private async summary(): Promise<string> {
    const [text = ""] = await (this.superblock ??= this.ask(["stats -h"]));
    return text;
  }

  /** Maps "DIRECTORY/NAME" to an inode, for all that these directories hold. */
  private async entries(directories: readonly string[]): Promise<Map<string, number>> {
    const commands = [...new Set(directories)].map((directory) => `ls -p ${directory}`);
    const listing = await this.run([], commands);
    const entries = new Map<string, number>();
    let directory = "";
    for (const [, inode = "", name] of listing.matchAll(
      /^\/(\d+)\/\d+\/-?\d+\/-?\d+\/([^/]*)\/\d*\/$/gm,
    )) {
      if (name === ".") directory = inode;
      if (inode !== "0") entries.set(`${directory}/${name}`, Number(inode));
    }
    return entries;
  }

  private async run(flags: readonly string[], commands: readonly string[]): Promise<string> {
    if (commands.length === 0) return "";
    // The answers go through a file, because names need not be UTF-8.
    const answers = this.host.scratchPath("debugfs");
    const command = ["debugfs", ...flags, "-f", "-", `${this.image}?offset=${this.start}`];
    const { output } = await this.host.run(["sh", "-c", 'exec "$@" >"$0"', answers, ...command], {
      input: `${commands.join("\n")}\n`,
      env: this.env,
      label: "debugfs",
      onLine: (line) => /^(debugfs \d|$)/.test(line),
    });
    // debugfs exits with 0 whatever happens.
    if (output.length > 0)
      throw new CommandError("debugfs could not complete the filesystem", 0, output);
    return readFile(answers, "latin1");
  }
}

/** The paths of the directories that lead to these files. */
function ancestorsOf(files: readonly StagedFile[]): Set<string> {
  const paths = new Set<string>();
  for (const { names } of files) {
    for (let depth = names.length - 1; depth >= 0; depth--) {
      const path = `/${names.slice(0, depth).join("/")}`;
      if (paths.has(path)) break;
      paths.add(path);
    }
  }
  return paths;
}
