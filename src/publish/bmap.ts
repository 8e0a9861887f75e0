import { readPartitions } from "../host/devices/partition-table.js";
import type { Runner } from "../host/process/runner.js";
import { probeAt } from "../host/devices/probe.js";

/** Writes the block map of a raw image. `mounted` says that the kernel wrote its filesystems. */
export async function writeBmap(
  runner: Runner,
  image: string,
  bmap: string,
  mounted: boolean,
): Promise<void> {
  // bmaptool skips the image's holes, so the target disk keeps its old bytes there. These types do
  // not mind. The others expect zeros.
  const toleratesOldBytes = ["ext4", "swap", "crypto_LUKS", ...(mounted ? ["btrfs", "xfs"] : [])];
  for (const { start, size, role } of await readPartitions(runner, image)) {
    const { type = "" } = await probeAt(runner, image, { start, end: start + size });
    if (role === "extended" || toleratesOldBytes.includes(type)) continue;
    // Copying the partition onto itself fills its holes, so that the map includes them.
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
