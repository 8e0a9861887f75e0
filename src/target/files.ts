import { constants, type Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { removeTree } from "../host/mount-table.js";
import { BuildError, ifPresent } from "../report/errors.js";

const MOST_LINKS = 40;
const COPY_BYTES = 4 * 1024 * 1024;

export interface Attributes {
  readonly mode?: number;
  readonly uid?: number;
  readonly gid?: number;
}

/** The files of an image. Paths mean what they would inside it, so none leads to the host. */
export class ImageFiles {
  constructor(
    readonly directory: string,
    private readonly signal: () => AbortSignal | undefined = () => undefined,
  ) {}

  /**
   * Where a path of the image is on the host. Links are followed inside the image, the last one
   * only if `follow`; `..` stops at its root. The path need not exist.
   */
  async resolve(path: string, follow = true): Promise<string> {
    const pending = components(path);
    const reached: string[] = [];
    for (let links = 0, name; (name = pending.shift()) !== undefined;) {
      if (name === "..") {
        reached.pop();
        continue;
      }
      const here = join(this.directory, ...reached, name);
      const isLink =
        (follow || pending.length > 0) && (await ifPresent(fs.lstat(here)))?.isSymbolicLink();
      if (!isLink) {
        reached.push(name);
        continue;
      }
      if (++links > MOST_LINKS)
        throw new BuildError(`${path}: too many levels of symbolic links in the image`);
      const target = await fs.readlink(here);
      if (target.startsWith("/")) reached.length = 0;
      pending.unshift(...components(target));
    }
    return join(this.directory, ...reached);
  }

  /** The image's own name for what `resolve` found. */
  async realPath(path: string): Promise<string> {
    return join("/", relative(this.directory, await this.resolve(path)));
  }

  async stat(path: string, follow = true): Promise<Stats | undefined> {
    return ifPresent(fs.lstat(await this.resolve(path, follow)));
  }

  async exists(path: string): Promise<boolean> {
    return (await this.stat(path)) !== undefined;
  }

  /** The text of a regular file; undefined if there is none. */
  async read(path: string): Promise<string | undefined> {
    return (await this.stat(path))?.isFile()
      ? fs.readFile(await this.resolve(path), "utf8")
      : undefined;
  }

  /** The sorted names in a directory; none if it is not there. */
  async list(path: string): Promise<string[]> {
    return ((await ifPresent(fs.readdir(await this.resolve(path)))) ?? []).sort();
  }

  /** Makes a directory and its parents. `attributes` apply to it even if it exists. */
  async mkdir(path: string, attributes: Attributes = {}): Promise<void> {
    const target = await this.resolve(path);
    await this.makeDirectories(path, target);
    await apply(target, attributes);
  }

  /** Writes a file, making its parents. One that exists keeps the attributes not given. */
  async write(
    path: string,
    contents: string | Uint8Array,
    attributes: Attributes = {},
  ): Promise<void> {
    await this.replace(path, attributes, (file) => file.writeFile(contents));
  }

  /** Like `write`, with the contents of a file on the host. */
  async copyIn(source: string, path: string, attributes: Attributes = {}): Promise<void> {
    const input = await fs.open(source);
    try {
      const { size } = await input.stat();
      const buffer = Buffer.allocUnsafe(Math.min(COPY_BYTES, size + 4096));
      await this.replace(path, attributes, async (file) => {
        for (let read; (read = (await input.read(buffer, 0, buffer.length, null)).bytesRead) > 0;) {
          this.signal()?.throwIfAborted();
          await file.writeFile(buffer.subarray(0, read));
        }
      });
    } finally {
      await input.close();
    }
  }

  /** Makes `path` a symbolic link, in place of any file or link there. */
  async symlink(target: string, path: string, { uid, gid }: Attributes = {}): Promise<void> {
    const link = await this.resolve(path, false);
    await this.makeDirectories(path, dirname(link));
    await fs.rm(link, { force: true });
    await fs.symlink(target, link);
    await apply(link, { uid, gid });
  }

  /** Removes a file, a link itself, or a directory with nothing mounted below it. */
  async remove(path: string): Promise<void> {
    const target = await this.resolve(path, false);
    if (target === this.directory) throw new BuildError("the image's root cannot be removed");
    if ((await ifPresent(fs.lstat(target)))?.isDirectory()) await removeTree(target);
    else await ifPresent(fs.unlink(target));
  }

  private async replace(
    path: string,
    attributes: Attributes,
    fill: (file: fs.FileHandle) => Promise<void>,
  ): Promise<void> {
    const target = await this.resolve(path);
    const existing = await ifPresent(fs.lstat(target));
    if (existing && !existing.isFile()) {
      throw new BuildError(
        `${path} is ${existing.isDirectory() ? "a directory" : "a special file"} in the image`,
      );
    }
    await this.makeDirectories(path, dirname(target));
    const file = await fs.open(
      target,
      constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC | constants.O_NOFOLLOW,
      0o600,
    );
    await fill(file).finally(() => file.close());
    await apply(target, {
      ...attributes,
      mode: attributes.mode ?? (existing ? existing.mode & 0o7777 : 0o644),
    });
  }

  private async makeDirectories(path: string, target: string): Promise<void> {
    const existing = await ifPresent(fs.lstat(target));
    if (existing?.isDirectory()) return;
    if (existing)
      throw new BuildError(
        `${path}: /${relative(this.directory, target)} is not a directory in the image`,
      );
    await this.makeDirectories(path, dirname(target));
    await fs.mkdir(target, 0o755);
  }
}

function components(path: string): string[] {
  return path.split("/").filter((name) => name !== "" && name !== ".");
}

/** The owner goes first, since changing it clears set-id bits. */
async function apply(target: string, { mode, uid = -1, gid = -1 }: Attributes): Promise<void> {
  const MSDOS_MAGIC = 0x4d44;
  const onFat = async (error: unknown): Promise<void> => {
    if ((await fs.statfs(dirname(target))).type !== MSDOS_MAGIC) throw error;
  };
  if (uid >= 0 || gid >= 0) await fs.lchown(target, uid, gid).catch(onFat);
  if (mode !== undefined) await fs.chmod(target, mode).catch(onFat);
}
