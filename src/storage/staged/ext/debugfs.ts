import { readFile } from "node:fs/promises";
import type { Environment } from "../../../host/process/environment.js";
import type { Host } from "../../../host/host.js";
import { CommandError } from "../../../host/process/runner.js";
import type { StagedFile } from "../survey.js";

const ROOT_INODE = 2;

/** Reads and changes an ext filesystem that lies at `start` in an image file. */
export class Debugfs {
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

  /** Reads numbers from the superblock, by the names that dumpe2fs gives them. */
  async header(...names: string[]): Promise<number[]> {
    const [text = ""] = await this.ask(["stats -h"]);
    return names.map((name) => Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(text)?.[1]));
  }

  /** Neither mke2fs nor debugfs counts the files that it adds towards their owners' quotas. */
  async recountQuotas(): Promise<void> {
    const [header = ""] = await this.ask(["stats -h"]);
    if (!/^Filesystem features:.* quota\b/m.test(header)) return;
    const command = ["e2fsck", "-f", "-y", `${this.image}?offset=${this.start}`];
    const { status, output } = await this.host.run(command, { env: this.env, mayFail: true });
    // 1 means that it has corrected something.
    if (status > 1) throw new CommandError("e2fsck could not count the quotas", status, output);
  }

  /** Finds the inodes of files. Paths cannot go into commands, since they may hold newlines. */
  async inodesOf(files: readonly StagedFile[]): Promise<Map<StagedFile, number>> {
    const inodes = new Map(files.map((file) => [file, ROOT_INODE]));
    for (let depth = 0; ; depth++) {
      const deeper = [...inodes].filter(([file]) => file.names.length > depth);
      if (deeper.length === 0) return inodes;
      const entries = await this.entries(new Set(deeper.map(([, directory]) => directory)));
      for (const [file, directory] of deeper) {
        const inode = entries.get(`${directory}/${file.names[depth]}`);
        if (!inode) throw new Error(`mke2fs left out ${file.names.join("/")}`);
        inodes.set(file, inode);
      }
    }
  }

  /** Maps "DIRECTORY/NAME" to an inode, for all that these directories hold. */
  private async entries(directories: ReadonlySet<number>): Promise<Map<string, number>> {
    const commands = [...directories].map((inode) => `ls -p <${inode}>`);
    const listing = await this.run([], commands);
    const entries = new Map<string, number>();
    let directory = "";
    for (const [, inode = "", name] of listing.matchAll(
      /^\/(\d+)\/\d+\/-?\d+\/-?\d+\/([^/]*)\/\d*\/$/gm,
    )) {
      if (name === ".") directory = inode;
      else if (inode !== "0") entries.set(`${directory}/${name}`, Number(inode));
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
