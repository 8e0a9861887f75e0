import { open, readFile, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { readPartitions } from "../../host/devices/partition-table.js";
import type { Runner } from "../../host/process/runner.js";
import { ifPresent } from "../../report/errors.js";

const MTOOLS = { MTOOLS_SKIP_CHECK: "1" };
const MOST_LINKS = 8;

/** A filesystem in a raw image, read with its own tools and without mounting it. */
export class ImageVolume {
  constructor(
    private readonly runner: Runner,
    private readonly image: string,
    /** A directory for files that are copied out. */
    private readonly scratch: string,
    /** The number of its partition; 0 if the image has no table. */
    readonly number: number,
    private readonly start: number,
    /** As blkid names it. */
    readonly type: string,
  ) {}

  get isReadable(): boolean {
    return this.type === "vfat" || /^ext[234]$/.test(this.type);
  }

  /** The names in a directory; none if it is not there. */
  async list(directory: string): Promise<string[]> {
    if (this.type === "vfat") {
      const listing = await this.read(["mdir", "-b", "-i", this.fatImage, `::${directory}`]);
      return listing.split("\n").flatMap((line) => /([^/]+)\/?$/.exec(line)?.[1] ?? []);
    }
    const listing = await this.debugfs(`ls -p ${quote(directory)}`);
    return listing.split("\n").flatMap((line) => line.split("/")[5] ?? []);
  }

  /** Copies a file to the host. Returns false if it is missing or empty. */
  async copyOut(path: string, name: string): Promise<boolean> {
    const target = join(this.scratch, name);
    await rm(target, { force: true });
    if (this.type === "vfat") await this.read(["mcopy", "-i", this.fatImage, `::${path}`, name]);
    else await this.debugfs(`dump ${quote(await this.followLinks(path))} ${name}`);
    return Boolean((await ifPresent(stat(target)))?.size);
  }

  /** The text of a file; undefined if it is missing or empty. */
  async text(path: string): Promise<string | undefined> {
    const found = await this.copyOut(path, "text");
    return found ? readFile(join(this.scratch, "text"), "utf8") : undefined;
  }

  /** debugfs follows the links in a path's directories, but not one at its end. */
  private async followLinks(path: string): Promise<string> {
    let current = path;
    for (let count = 0; count < MOST_LINKS; count++) {
      const status = await this.debugfs(`stat ${quote(current)}`);
      if (!/^Inode: \d+ +Type: symlink/m.test(status)) break;
      const target =
        /^Fast link dest: "(.*)"$/m.exec(status)?.[1] ??
        (await this.debugfs(`cat ${quote(current)}`));
      current = target.startsWith("/") ? target : join(current, "..", target);
    }
    return current;
  }

  private get fatImage(): string {
    return `/dev/fd/3@@${this.start}`;
  }

  private debugfs(request: string): Promise<string> {
    return this.read(["debugfs", "-R", request, `/dev/fd/3?offset=${this.start}`]);
  }

  /** The image goes by its descriptor, since the tools would misread "@@" or "?" in its name. */
  private async read(command: readonly string[]): Promise<string> {
    const file = await open(this.image);
    const options = { files: [file.fd], cwd: this.scratch, env: MTOOLS, mayFail: true };
    return this.runner.read(command, options).finally(() => file.close());
  }
}

/** The filesystems of a raw image, in the order of its partitions. */
export async function volumesOf(
  runner: Runner,
  image: string,
  scratch: string,
): Promise<ImageVolume[]> {
  const partitions = (await readPartitions(runner, image)).filter(
    ({ role }) => role !== "extended",
  );
  const volumes = [];
  for (const { number, start } of partitions.length > 0 ? partitions : [{ number: 0, start: 0 }]) {
    const probe = ["blkid", "--probe", `--offset=${start}`, "--output=value", "--match-tag=TYPE"];
    const type = await runner.read([...probe, "--", image], { mayFail: true });
    if (type && type !== "swap")
      volumes.push(new ImageVolume(runner, image, scratch, number, start, type));
  }
  return volumes;
}

function quote(path: string): string {
  return `"${path.replaceAll('"', '""')}"`;
}
