import { BuildError } from "../report/errors.js";
import type { Runner } from "./runner.js";

const SECTOR = 512;

export interface Partition {
  readonly number: number;
  /** In bytes. Numbers change when logical partitions are added; starts do not. */
  readonly start: number;
  readonly size: number;
  readonly table: "msdos" | "gpt";
  readonly role?: "esp" | "bios_grub" | "prep" | "extended";
  /** Its PARTUUID. */
  readonly uuid: string;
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
    "NR,START,SECTORS,SCHEME,TYPE,UUID",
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
      const [number, start, sectors, scheme, type = "", uuid = ""] = line.split(" ");
      return {
        number: Number(number),
        start: Number(start) * SECTOR,
        size: Number(sectors) * SECTOR,
        table: scheme === "gpt" ? "gpt" : "msdos",
        role: ROLES[type],
        uuid,
      };
    });
}
