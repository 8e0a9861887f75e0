import { execaSync } from "execa";
import { commandEnvironment } from "../host/environment.js";

export interface FileInfo {
  /** As debugfs names it: regular, directory, symlink... */
  readonly type: string;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly inode: number;
  /** Where a symbolic link points. */
  readonly target?: string;
}

/** Looks into one partition of an image with e2fsprogs, without mounting it. */
export class ImageReader {
  readonly offset: number;

  constructor(
    readonly path: string,
    partition = 1,
  ) {
    const start = run(
      "partx",
      "--raw",
      "--noheadings",
      "--output=START",
      `--nr=${partition}`,
      "-",
      path,
    );
    if (!start.trim()) throw new Error(`${path} has no partition ${partition}`);
    this.offset = Number(start) * 512;
  }

  /** What blkid says of it: TYPE, UUID, LABEL... Works for any filesystem. */
  probe(): Record<string, string> {
    const lines = run(
      "blkid",
      "--probe",
      `--offset=${this.offset}`,
      "--output=export",
      this.path,
    ).split("\n");
    return Object.fromEntries(
      lines
        .filter(Boolean)
        .map((line) => [
          line.replace(/=.*/, ""),
          line.replace(/^.*?=/, "").replace(/\\(.)/g, "$1"),
        ]),
    );
  }

  /** The text of a file; undefined if there is none. */
  read(path: string): string | undefined {
    return this.stat(path) && this.debugfs(`cat ${quote(path)}`);
  }

  stat(path: string): FileInfo | undefined {
    const text = this.debugfs(`stat ${quote(path)}`);
    const [, inode, type, mode, uid, gid] =
      /Inode: (\d+) +Type: (.+?) +Mode: +(\d+)[^]*?User: +(\d+) +Group: +(\d+)/.exec(text) ?? [];
    if (type === undefined || mode === undefined) return undefined;
    const target = /Fast link dest: "(.*)"/.exec(text)?.[1];
    return {
      type,
      mode: parseInt(mode, 8),
      uid: Number(uid),
      gid: Number(gid),
      inode: Number(inode),
      target,
    };
  }

  list(path: string): string[] {
    const entries = this.debugfs(`ls -p ${quote(path)}`)
      .split("\n")
      .map((line) => line.split("/"));
    return entries
      .flatMap(([, inode, , , , name]) =>
        name && inode !== "0" && !/^\.\.?$/.test(name) ? name : [],
      )
      .sort();
  }

  debugfs(request: string): string {
    if (!/^ext[234]$/.test((this.type ??= this.probe().TYPE ?? "")))
      throw new Error(`${this.path} holds no ext filesystem there`);
    return run("debugfs", "-R", request, `${this.path}?offset=${this.offset}`);
  }

  private type?: string;
}

function quote(path: string): string {
  return `"${path.replaceAll('"', '""')}"`;
}

function run(file: string, ...values: string[]): string {
  const result = execaSync(file, values, {
    env: commandEnvironment(),
    stripFinalNewline: false,
    reject: false,
  });
  if (result.exitCode === undefined) throw new Error(result.message);
  return result.stdout;
}
