import { mkdtemp, open, rm, truncate } from "node:fs/promises";
import { join } from "node:path";
import { readPartitions } from "../host/partition-table.js";
import type { Runner } from "../host/runner.js";
import { tool, type Tool } from "../host/tools.js";
import { temporaryRoot } from "../host/work-directory.js";
import { BuildError } from "../report/errors.js";

export type Firmware = "bios" | "uefi" | "ieee1275";

export interface Target {
  readonly firmware: Firmware;
  readonly architecture: string;
}

const MiB = 1024 * 1024;
const LOADERS = { BOOTX64: "amd64", BOOTAA64: "arm64", BOOTARM: "armhf", BOOTIA32: "i386" };
const MAGIC: readonly (readonly [string, number, string])[] = [
  ["qcow2", 0, "QFI\xfb"],
  ["vmdk", 0, "KDMV"],
  ["vhdx", 0, "vhdxfile"],
  ["vdi", 64, "\x7f\x10\xda\xbe"],
];

/** The image's format as qemu names it. The file's name says nothing: raw files are called anything. */
export async function formatOf(image: string): Promise<string> {
  const start = (await readStart(image)).toString("latin1");
  return MAGIC.find(([, offset, magic]) => start.startsWith(magic, offset))?.[0] ?? "raw";
}

export function inspectionTools(format: string): Tool[] {
  return [
    tool("partx", "util-linux"),
    tool("mdir", "mtools"),
    ...(format === "raw" ? [] : [tool("qemu-img", "qemu-utils")]),
  ];
}

/** Tells from the boot loader in an image what machine it is for. */
export async function inspect(runner: Runner, image: string, format: string): Promise<Target> {
  if (format === "raw") return inspectRaw(runner, image, () => Promise.resolve());
  const directory = await mkdtemp(join(await temporaryRoot(), "vmdb2-ts-boot-"));
  try {
    const raw = join(directory, "start.img");
    const info = await runner.read([
      "qemu-img",
      "info",
      "--force-share",
      "--output=json",
      "-f",
      format,
      image,
    ]);
    const size = (JSON.parse(info) as { "virtual-size": number })["virtual-size"];
    const expose = async (bytes: number): Promise<void> => {
      await runner.run([
        "qemu-img",
        "dd",
        "-U",
        "-f",
        format,
        `bs=${MiB}`,
        `count=${Math.ceil(bytes / MiB)}`,
        `if=${image}`,
        `of=${raw}`,
      ]);
      await truncate(raw, size);
    };
    await expose(MiB);
    return await inspectRaw(runner, raw, expose);
  } finally {
    await rm(directory, { recursive: true });
  }
}

/** `expose` makes sure that the first so many bytes can be read. */
async function inspectRaw(
  runner: Runner,
  image: string,
  expose: (bytes: number) => Promise<void>,
): Promise<Target> {
  const partitions = await readPartitions(runner, image);
  for (const { start, size } of partitions.filter(({ role }) => role === "esp")) {
    await expose(start + size);
    // mtools would take "@@" in the image's name for an offset.
    const file = await open(image);
    const options = { files: [file.fd], mayFail: true, env: { MTOOLS_SKIP_CHECK: "1" } };
    const listing = await runner
      .read(["mdir", "-b", "-i", `/dev/fd/3@@${start}`, "::/EFI/BOOT"], options)
      .finally(() => file.close());
    const found = Object.entries(LOADERS).find(([name]) =>
      listing.toUpperCase().includes(`/${name}.EFI`),
    );
    if (found) return { firmware: "uefi", architecture: found[1] };
  }
  if (partitions.some(({ role }) => role === "prep"))
    return { firmware: "ieee1275", architecture: "ppc64el" };

  // parted writes a stub of under 100 bytes into every new table; a real loader is longer.
  const sector = await readStart(image);
  const signed = sector.readUInt16LE(510) === 0xaa55;
  const chains =
    partitions[0]?.table === "msdos" &&
    [0, 1, 2, 3].some((slot) => sector[446 + 16 * slot] === 0x80);
  if (signed && (chains || sector.subarray(100, 440).some((byte) => byte !== 0)))
    return { firmware: "bios", architecture: "amd64" };
  throw new BuildError("the image has no boot loader that qemu can start", {
    hint: "add a grub step, or pass --firmware and --arch; an image for a board's own firmware boots only on that board",
  });
}

async function readStart(image: string): Promise<Buffer> {
  const file = await open(image);
  return (await file.read(Buffer.alloc(512), 0, 512, 0).finally(() => file.close())).buffer;
}
