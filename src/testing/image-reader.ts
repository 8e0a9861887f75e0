import { execaSync } from "execa";
import { commandEnvironment } from "../host/process/environment.js";

/** The metadata of a file in an image. */
export interface FileInfo {
  /** The kind of file, as debugfs names it: "regular", "directory", "symlink" and so on. */
  readonly type: string;
  /** The permission bits, such as 0o644. */
  readonly mode: number;
  /** The owner's user id. */
  readonly uid: number;
  /** The group id. */
  readonly gid: number;
  /** The inode number, which hard links share. */
  readonly inode: number;
  /** Where a symbolic link points, if the target is short enough to be stored in the inode. */
  readonly target?: string;
}

/**
 * Reads one partition of a raw image without mounting it. Except for `probe`, the methods need an
 * ext2, ext3 or ext4 filesystem.
 */
export class ImageReader {
  /** Where the partition starts in the image, in bytes. */
  readonly offset: number;
  private type?: string;

  /** Partitions are counted from 1. It throws if the image has no such partition. */
  constructor(
    /** The image file. */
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

  /** What blkid reports, such as TYPE, UUID and LABEL. It works for any filesystem. */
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

  /** A file's metadata; undefined if there is no such file. */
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

  /** The sorted names in a directory, without "." and "..". */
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

  /** Runs one debugfs request, such as "stats", and returns its output. */
  debugfs(request: string): string {
    this.type ??= this.probe().TYPE ?? "";
    if (!/^ext[234]$/.test(this.type))
      throw new Error(`${this.path} holds no ext filesystem there`);
    return run("debugfs", "-R", request, `${this.path}?offset=${this.offset}`);
  }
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
