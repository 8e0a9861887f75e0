import { readdirSync } from "node:fs";
import { mkdir, open, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { readAt, readStart } from "../../host/files/read-at.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import { formatBytes } from "../../report/units.js";
import { runMkfs } from "../mkfs.js";
import { crc32c } from "../../host/files/crc32.js";
import type { StagedFile } from "../staged/survey.js";
import type { Kernel } from "./kernels.js";
import type { Maker, MakeRequest } from "./maker.js";

/** The superblock's place in the filesystem, and those of its fields. */
const SUPERBLOCK = 1024;
const FIELDS = { checksum: 4, features: 8, blockBits: 12, label: 64 };
const HAS_CHECKSUM = 1;
const LABEL_BYTES = 15;
const USUAL_BLOCK = 4096;
/** Older kernels mount compressed erofs only if its blocks are as large as their pages. */
const SMALL_BLOCKS_SINCE = "6.8";
const LOST_AND_FOUND = "lost+found";

/** Names that Debian 12's mkfs.erofs skips or cuts short, each with an example. */
const HARD_NAMES = [
  { pattern: /^lost\+found/, example: LOST_AND_FOUND, which: `start with ${LOST_AND_FOUND}` },
  { pattern: /^.{255}$/s, example: "n".repeat(255), which: "have 255 bytes" },
];

export const erofs: Maker = {
  async check(host, mount, _directory, files) {
    for (const { pattern, example, which } of HARD_NAMES) {
      const file = files.find((one) => pattern.test(one.names.at(-1) ?? "") && !isLeftOver(one));
      if (!file || (await keepsName(host, example))) continue;
      const path = join(mount.path, Buffer.from(file.names.join("/"), "latin1").toString());
      throw new BuildError(`this host's mkfs.erofs would leave out ${path}`, {
        hint: `it cannot take names that ${which}; rename it, or install a newer erofs-utils`,
      });
    }
  },

  async make(host, request) {
    const { volume, format, directory, file, uuid, kernels } = request;
    const help = await host.read(["sh", "-c", "mkfs.erofs --help 2>&1"], { mayFail: true });
    const ours = [
      ...["--quiet", "-U", uuid],
      // The default is the host's own page size.
      ...(/^\s*-b\W/m.test(help) ? [`-b${blockSizeFor(kernels)}`] : []),
      ...(help.includes("--preserve-mtime") ? ["--preserve-mtime"] : []),
    ];
    const command = ["mkfs.erofs", ...ours, ...(format.options ?? []), file, directory];
    await runMkfs(host, volume, command, { label: `mkfs.erofs, on "${volume.tag}"` });
    const blockSize = 2 ** (await readStart(file, 2048)).readUInt8(SUPERBLOCK + FIELDS.blockBits);
    requireMountable(request, blockSize);
    if (format.label) await writeLabel(file, format.label, blockSize);
  },
};

function mounts({ version, pageSize }: Kernel, blockSize: number): boolean {
  const takesSmall = version.localeCompare(SMALL_BLOCKS_SINCE, "en", { numeric: true }) >= 0;
  return takesSmall ? blockSize <= pageSize : blockSize === pageSize;
}

function blockSizeFor(kernels: readonly Kernel[]): number {
  return kernels.find((kernel) => !mounts(kernel, USUAL_BLOCK))?.pageSize ?? USUAL_BLOCK;
}

function requireMountable({ volume, kernels }: MakeRequest, blockSize: number): void {
  const kernel = kernels.find((candidate) => !mounts(candidate, blockSize));
  if (!kernel) return;
  throw new BuildError(
    `"${volume.tag}" has erofs blocks of ${formatBytes(blockSize)}, which Linux ${kernel.version} cannot mount with its pages of ${formatBytes(kernel.pageSize)}`,
    {
      hint: `the host's mkfs.erofs must be able to make them with -b${kernel.pageSize}; or use squashfs`,
    },
  );
}

/** Debian 12's mkfs.erofs has no option for the label. One that the spec's options set is kept. */
async function writeLabel(path: string, label: string, blockSize: number): Promise<void> {
  await using file = await open(path, "r+");
  // The checksum covers the rest of the superblock's block.
  const block = await readAt(file, SUPERBLOCK, blockSize - (SUPERBLOCK % blockSize));
  if (block[FIELDS.label] !== 0) return;
  block.write(label, FIELDS.label, LABEL_BYTES);
  if (block.readUInt32LE(FIELDS.features) & HAS_CHECKSUM) {
    block.writeUInt32LE(0, FIELDS.checksum);
    block.writeUInt32LE(~crc32c(block) >>> 0, FIELDS.checksum);
  }
  await file.write(block, 0, block.length, SUPERBLOCK);
}

/** A tarball of an ext filesystem has an empty lost+found, which erofs has no use for. */
function isLeftOver({ names, stats, hostPath }: StagedFile): boolean {
  return (
    names.at(-1) === LOST_AND_FOUND && stats.isDirectory() && readdirSync(hostPath).length === 0
  );
}

async function keepsName(host: Host, name: string): Promise<boolean> {
  const [directory, file] = [host.scratchPath("trial"), host.scratchPath("trial")];
  await mkdir(directory);
  await writeFile(join(directory, name), "");
  const command = ["mkfs.erofs", "--quiet", file, directory];
  const { status } = await host.run(command, { mayFail: true, onLine: () => true });
  return status === 0 && (await readFile(file)).includes(name);
}
