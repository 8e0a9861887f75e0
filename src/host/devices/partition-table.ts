import { open } from "node:fs/promises";
import { BuildError } from "../../report/errors.js";
import { readAt } from "../files/read-at.js";
import type { Runner } from "../process/runner.js";
import { bytesOf, gptAt } from "./gpt.js";

const SECTOR = 512;
/** A usual table lies within this many bytes of the ends of its disk. */
const END_BYTES = 32 * 1024;
/** The MBR types that may hold a further table: extended, UnixWare, Minix, Solaris and the BSDs. */
const NESTING_TYPES = [0x05, 0x0f, 0x85, 0x63, 0x81, 0x82, 0xa5, 0xa6, 0xa9];

/** An entry of a disk's partition table. */
export interface Partition {
  /** Its number, counted from 1. It may change when a logical partition is added. */
  readonly number: number;
  /** Its offset on the disk, in bytes. Unlike the number, this never changes. */
  readonly start: number;
  /** Its size in bytes. */
  readonly size: number;
  /** The kind of table that it is in. */
  readonly table: "msdos" | "gpt";
  /** Its special purpose, if its type code gives it one. */
  readonly role?: "esp" | "bios_grub" | "prep" | "extended";
  /** Its PARTUUID. */
  readonly uuid: string;
  /** Its PARTLABEL, which only GPT has. */
  readonly name?: string;
}

const ROLES: Readonly<Record<string, Partition["role"]>> = {
  "c12a7328-f81f-11d2-ba4b-00a0c93ec93b": "esp",
  "0xef": "esp",
  "21686148-6449-6e6f-744e-656564454649": "bios_grub",
  "9e1a2d38-c612-4316-aa26-8b49521e5a8b": "prep",
  "0x41": "prep",
  "0x5": "extended",
  "0xf": "extended",
  "0x85": "extended",
};

/** Reads a disk's table as `readPartitions` does, but runs partx only if its bytes have changed. */
export function partitionReader(runner: Runner, path: string): () => Promise<Partition[]> {
  let last: { bytes: Buffer; partitions: Partition[] } | undefined;
  return async () => {
    const bytes = await tableBytes(path);
    if (last && bytes?.equals(last.bytes)) return [...last.partitions];
    const partitions = await readPartitions(runner, path);
    const isSteady = bytes && (await tableBytes(path))?.equals(bytes);
    last = isSteady ? { bytes, partitions } : undefined;
    return [...partitions];
  };
}

/** An image file's size and both its ends. Undefined unless its whole table lies there. */
async function tableBytes(path: string): Promise<Buffer | undefined> {
  await using file = await open(path).catch(() => undefined);
  if (!file) return undefined;
  const stats = await file.stat();
  if (!stats.isFile() || stats.size < END_BYTES) return undefined;
  const head = await readAt(file, 0, END_BYTES);
  const tail = await readAt(file, stats.size - END_BYTES, END_BYTES);
  const types = [0, 1, 2, 3].map((index) => head.readUInt8(446 + index * 16 + 4));
  // Some boards move a GPT's entries further on, to make room for a loader.
  const isWhole =
    head.readUInt16BE(510) === 0x55aa &&
    !types.some((type) => NESTING_TYPES.includes(type)) &&
    (!types.includes(0xee) || gptAt(bytesOf(file.fd, END_BYTES), SECTOR, SECTOR));
  return isWhole ? Buffer.concat([Buffer.from(String(stats.size)), head, tail]) : undefined;
}

/** The partitions of an image file or a block device, in order of number. `options` are for partx. */
export async function readPartitions(
  runner: Runner,
  path: string,
  options: readonly string[] = [],
): Promise<Partition[]> {
  const command = [
    "partx",
    ...options,
    "--raw",
    "--noheadings",
    "--output",
    "NR,START,SECTORS,SCHEME,TYPE,UUID,NAME",
    "-",
    path,
  ];
  // partx takes an empty table for an error, and says so.
  const onLine = (line: string): boolean => line.includes("failed to read partition table");
  const {
    status,
    stdout: listing,
    output,
  } = await runner.run(command, { capture: true, mayFail: true, onLine });
  if (status !== 0 && output.length > 0)
    throw new BuildError(`cannot read the partitions of ${path}`, { output });
  return listing
    .split("\n")
    .filter(Boolean)
    .map((line) => {
      const [number, start, sectors, scheme, type = "", uuid = "", name] = line.split(" ");
      return {
        number: Number(number),
        start: Number(start) * SECTOR,
        size: Number(sectors) * SECTOR,
        table: scheme === "gpt" ? "gpt" : "msdos",
        role: ROLES[type],
        uuid,
        ...(name && { name: unescapeHex(name) }),
      };
    });
}

/** Decodes the `\x20` escapes of util-linux and udev, which stand for bytes of UTF-8. */
export function unescapeHex(text: string): string {
  return text.replace(/(?:\\x[\da-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll("\\x", ""), "hex").toString(),
  );
}
