import type { Runner } from "../host/process/runner.js";

/** The start of a command that edits a table, and leaves the kernel and all signatures alone. */
export const SFDISK = [
  ...["sfdisk", "--quiet", "--no-reread", "--no-tell-kernel"],
  ...["--wipe=never", "--wipe-partitions=never"],
];

const NAMED_BITS = ["RequiredPartition", "NoBlockIOProtocol", "LegacyBIOSBootable"];

/** The attribute bits of each partition of a GPT, by its number. Empty for another table. */
export async function readAttributes(runner: Runner, path: string): Promise<Map<number, number[]>> {
  const command = ["partx", "--raw", "--noheadings", "--output=NR,SCHEME,FLAGS", "-", path];
  const listing = await runner.read(command, { mayFail: true, onLine: () => true });
  const all = Array.from({ length: 64 }, (_, bit) => bit);
  return new Map(
    [...listing.matchAll(/^(\d+) gpt (0x\w+)$/gm)].map(([, number, mask = ""]) => [
      Number(number),
      all.filter((bit) => (BigInt(mask) >> BigInt(bit)) & 1n),
    ]),
  );
}

/** Gives a partition of a GPT just these attribute bits. */
export async function writeAttributes(
  runner: Runner,
  path: string,
  number: number,
  bits: readonly number[],
): Promise<void> {
  const names = bits.map((bit) => NAMED_BITS[bit] ?? String(bit));
  await runner.run([...SFDISK, "--part-attrs", path, String(number), names.join(",")]);
}
