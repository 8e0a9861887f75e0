import { constants, type Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { removeTree } from "../host/devices/mount-table.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { nameFromBytes, nameToBytes } from "../host/files/byte-names.js";
import { copyContents } from "./copy-contents.js";

const MOST_LINKS = 40;

/** A file's mode and owner. What is left out is not changed, or gets its default. */
export interface Attributes {
  /** Its permission bits, such as `0o644`. */
  readonly mode?: number;
  /** Its owner's number. */
  readonly uid?: number;
  /** Its group's number. */
  readonly gid?: number;
}

/** The files of an image. Paths mean what they would inside it, so none leads to the host. */
export class ImageFiles {
  constructor(
    /** Where the image's root is on the host. */
    readonly directory: string,
    private readonly signal: () => AbortSignal | undefined = () => undefined,
  ) {}

  /**
   * Where a path of the image is on the host. Links are followed inside the image, the last one
   * only if `follow`; `..` stops at its root. The path need not exist.
   */
  resolve(path: string, follow = true): Promise<string> {
    return this.walk(path, follow, String);
  }

  /** @internal Like `resolve`, but exact for links that are not UTF-8. The result needs `nameToBytes`. */
  locate(path: string, follow = true): Promise<string> {
    return this.walk(path, follow, nameFromBytes);
  }

  private async walk(
    path: string,
    follow: boolean,
    decode: (link: Buffer) => string,
  ): Promise<string> {
    const pending = components(path);
    const reached: string[] = [];
    for (let links = 0, name; (name = pending.shift()) !== undefined;) {
      if (name === "..") {
        reached.pop();
        continue;
      }
      const here = join(this.directory, ...reached, name);
      const isLink = (follow || pending.length > 0) && (await lstat(here))?.isSymbolicLink();
      if (!isLink) {
        reached.push(name);
        continue;
      }
      if (++links > MOST_LINKS)
        throw new BuildError(`${path}: too many levels of symbolic links in the image`);
      const target = decode(await fs.readlink(nameToBytes(here), "buffer"));
      if (target.startsWith("/")) reached.length = 0;
      pending.unshift(...components(target));
    }
    return join(this.directory, ...reached);
  }

  /** The path in the image that `path` leads to, once all links are followed. */
  async realPath(path: string): Promise<string> {
    return join("/", relative(this.directory, await this.resolve(path)));
  }

  /** A file's status, or undefined if there is none. With `follow` false, that of a link itself. */
  async stat(path: string, follow = true): Promise<Stats | undefined> {
    return lstat(await this.locate(path, follow));
  }

  /** Whether there is a file of any type at this path. A link that leads nowhere does not count. */
  async exists(path: string): Promise<boolean> {
    return (await this.stat(path)) !== undefined;
  }

  /** The text of a regular file; undefined if there is none. */
  async read(path: string): Promise<string | undefined> {
    return (await this.stat(path))?.isFile()
      ? fs.readFile(nameToBytes(await this.locate(path)), "utf8")
      : undefined;
  }

  /** The sorted names in a directory; none if it is not there. */
  async list(path: string): Promise<string[]> {
    return ((await ifPresent(fs.readdir(nameToBytes(await this.locate(path))))) ?? []).sort();
  }

  /** Makes a directory and its parents. `attributes` apply to it even if it exists. */
  async mkdir(path: string, attributes: Attributes = {}): Promise<void> {
    const target = await this.locate(path);
    await this.makeDirectories(path, target);
    await apply(target, attributes);
  }

  /**
   * Writes a file, making its parents. One that exists keeps the attributes not given. If it has
   * other hard links, they keep the old contents.
   */
  async write(
    path: string,
    contents: string | Uint8Array,
    attributes: Attributes = {},
  ): Promise<void> {
    await this.replace(path, attributes, (file) => file.writeFile(contents));
  }

  /** Like `write`, with the contents of a file on the host. Its holes are kept. */
  async copyIn(source: string, path: string, attributes: Attributes = {}): Promise<void> {
    await using input = await fs.open(nameToBytes(source));
    await this.replace(path, attributes, (file) => copyContents(input, file, this.signal()));
  }

  /** Makes `path` a symbolic link, in place of any file or link there. */
  async symlink(target: string, path: string, { uid, gid }: Attributes = {}): Promise<void> {
    const link = await this.locate(path, false);
    if ((await lstat(link))?.isDirectory())
      throw new BuildError(`${path} is a directory in the image`);
    await this.makeDirectories(path, dirname(link));
    await ifPresent(fs.unlink(nameToBytes(link)));
    await fs.symlink(nameToBytes(target), nameToBytes(link));
    await apply(link, { uid, gid });
  }

  /** Removes a file, a link itself, or a directory with nothing mounted below it. */
  async remove(path: string): Promise<void> {
    const target = await this.locate(path, false);
    if (target === this.directory) throw new BuildError("the image's root cannot be removed");
    if ((await lstat(target))?.isDirectory()) await removeTree(target);
    else await ifPresent(fs.unlink(nameToBytes(target)));
  }

  private async replace(
    path: string,
    attributes: Attributes,
    fill: (file: fs.FileHandle) => Promise<void>,
  ): Promise<void> {
    const target = await this.locate(path);
    const existing = await lstat(target);
    if (existing && !existing.isFile()) {
      throw new BuildError(
        `${path} is ${existing.isDirectory() ? "a directory" : "a special file"} in the image`,
      );
    }
    await this.makeDirectories(path, dirname(target));
    const isShared = existing !== undefined && existing.nlink > 1;
    if (isShared) await fs.unlink(nameToBytes(target));
    const file = await fs.open(
      nameToBytes(target),
      constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC | constants.O_NOFOLLOW,
      0o600,
    );
    await fill(file).finally(() => file.close());
    await apply(target, {
      uid: attributes.uid ?? (isShared ? existing.uid : undefined),
      gid: attributes.gid ?? (isShared ? existing.gid : undefined),
      mode: attributes.mode ?? (existing ? existing.mode & 0o7777 : 0o644),
    });
  }

  private async makeDirectories(path: string, target: string): Promise<void> {
    const existing = await lstat(target);
    if (existing?.isDirectory()) return;
    if (existing)
      throw new BuildError(
        `${path}: /${relative(this.directory, target)} is not a directory in the image`,
      );
    await this.makeDirectories(path, dirname(target));
    await fs.mkdir(nameToBytes(target), 0o755);
  }
}

function lstat(target: string): Promise<Stats | undefined> {
  return ifPresent(fs.lstat(nameToBytes(target)));
}

function components(path: string): string[] {
  return path.split("/").filter((name) => name !== "" && name !== ".");
}

/** Sets a file's owner and mode. The owner goes first, since changing it clears set-id bits. */
async function apply(target: string, { mode, uid = -1, gid = -1 }: Attributes): Promise<void> {
  const MSDOS_MAGIC = 0x4d44;
  const onFat = async (error: unknown): Promise<void> => {
    if ((await fs.statfs(nameToBytes(dirname(target)))).type !== MSDOS_MAGIC) throw error;
  };
  if (uid >= 0 || gid >= 0) await fs.lchown(nameToBytes(target), uid, gid).catch(onFat);
  if (mode !== undefined) await fs.chmod(nameToBytes(target), mode).catch(onFat);
}
