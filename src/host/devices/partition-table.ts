import { BuildError } from "../../report/errors.js";
import type { Runner } from "../process/runner.js";

const SECTOR = 512;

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

/** The partitions of an image file or a block device, in order of number. */
export async function readPartitions(runner: Runner, path: string): Promise<Partition[]> {
  const command = [
    "partx",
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
