import { readPartitions } from "../host/partition-table.js";
import type { Runner } from "../host/runner.js";

/** Makes the block map of a raw image. `mounted`: the kernel, not a tool, wrote its filesystems. */
export async function writeBmap(
  runner: Runner,
  image: string,
  bmap: string,
  mounted: boolean,
): Promise<void> {
  // A disk keeps its old bytes where the image has holes. Other types count on zeros there.
  const indifferent = ["ext4", "swap", "crypto_LUKS", ...(mounted ? ["btrfs", "xfs"] : [])];
  for (const { start, size, role } of await readPartitions(runner, image)) {
    const probe = [
      "blkid",
      "--probe",
      `--offset=${start}`,
      `--size=${size}`,
      "--output=value",
      "--match-tag=TYPE",
      image,
    ];
    if (role === "extended" || indifferent.includes(await runner.read(probe, { mayFail: true })))
      continue;
    const range = [
      `skip=${start}`,
      `seek=${start}`,
      `count=${size}`,
      "iflag=skip_bytes,count_bytes",
      "oflag=seek_bytes",
    ];
    await runner.run([
      "dd",
      `if=${image}`,
      `of=${image}`,
      "bs=1M",
      "conv=notrunc",
      "status=none",
      ...range,
    ]);
  }
  await runner.run(["bmaptool", "--quiet", "create", "--output", bmap, image]);
}
