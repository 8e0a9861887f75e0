import { rm, stat } from "node:fs/promises";
import { resolve } from "node:path";
import { compressionByContent, type Compression } from "../../host/files/compression.js";
import { tool } from "../../host/machine/tools.js";
import { BuildError } from "../../report/errors.js";
import type { Workspace } from "../../storage/read/workspace.js";
import { readStart } from "../../host/files/read-at.js";
import { formatByContent } from "../../host/files/image-format.js";

/** qemu-img check found nothing, found only leaked clusters, or has no check for the format. */
const SOUND = [0, 3, 63];
const QCOW2_EXTERNAL_DATA = 1 << 2;

/** The image's format as qemu names it, judged by its contents and not by its file name. */
export async function formatOf(image: string): Promise<string> {
  return formatByContent(await readStart(image));
}

export interface RawImage {
  /** The image itself if it is raw, and otherwise a sparse copy. */
  readonly path: string;
  readonly format: string;
  readonly compression: string | undefined;
}

export async function toRaw(space: Workspace, image: string): Promise<RawImage> {
  const given = resolve(image);
  const compression = compressionByContent(await readStart(given));
  const plain = compression ? await decompress(space, given, compression) : given;
  const format = await formatOf(plain);
  const path = format === "raw" ? plain : await convert(space, plain, format);
  if (plain !== given && plain !== path) await rm(plain);
  return { path, format, compression: compression?.tool.name };
}

async function decompress(space: Workspace, image: string, { tool }: Compression): Promise<string> {
  space.require(tool);
  const path = space.newPath();
  // xz and zstd leave holes themselves, which is much faster than a pipe.
  const script =
    { xz: 'exec xz -dc -T1 <"$1" >"$2"', zstd: 'exec zstd -dcq --sparse --long=31 <"$1" >"$2"' }[
      tool.name
    ] ?? 'set -o pipefail; "$0" -dc <"$1" | cp --sparse=always /dev/stdin "$2"';
  await space.runner.run(["bash", "-c", script, tool.name, image, path], {
    label: `it cannot be decompressed: ${tool.name}`,
  });
  return path;
}

async function convert(space: Workspace, image: string, format: string): Promise<string> {
  space.require(tool("qemu-img", "qemu-utils"));
  const qemu = (action: string, ...rest: string[]) => ["qemu-img", action, "-f", format, ...rest];
  const label = `it cannot be read as ${format}: qemu-img`;
  const ask = async (action: string): Promise<unknown> =>
    JSON.parse(await space.runner.read(qemu(action, "--output=json", image), { label }));

  if (namesOtherFiles(format, await readStart(image))) throw notWhole();
  if ("backing-filename" in ((await ask("info")) as object)) throw notWhole();

  // qemu reads zeros from beyond the end of a truncated file, and does not complain.
  const { status, output } = await space.runner.run(qemu("check", "-q", image), { mayFail: true });
  if (!SOUND.includes(status))
    throw new BuildError(`its ${format} tables are damaged, or it is truncated`, {
      output: output.slice(0, 3),
    });
  const stats = await stat(image);
  const runs = (await ask("map")) as { data: boolean; offset?: number; length: number }[];
  const isCut = runs.some(
    ({ data, offset, length }) => data && offset && offset + length > stats.size,
  );
  if (isCut && stats.isFile()) throw new BuildError("it is truncated");

  const path = space.newPath();
  await space.runner.run(qemu("convert", "-O", "raw", image, path), { label });
  return path;
}

/** Even `qemu-img info` opens some files that a header names, so this is read first. */
function namesOtherFiles(format: string, header: Buffer): boolean {
  // A VMDK with no capacity is a list of the files that hold the data.
  if (format === "vmdk") return header.readBigUInt64LE(12) === 0n;
  if (format !== "qcow2") return false;
  const hasFeatures = header.readUInt32BE(4) >= 3;
  const hasDataFile = hasFeatures && (header.readUInt8(79) & QCOW2_EXTERNAL_DATA) !== 0;
  return header.readBigUInt64BE(8) !== 0n || hasDataFile;
}

function notWhole(): BuildError {
  return new BuildError("it depends on another file, such as a backing file, which is not read", {
    hint: "if you trust it, make a whole image from it with qemu-img convert",
  });
}
