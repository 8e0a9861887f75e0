import { BuildError, formatBytes, type Host, type Mount, type State, type Volume } from "vmdb2-ts";

const BLOCK = 4096;
/** A block of the tree holds this many SHA-256 hashes. */
const FAN_OUT = BLOCK / 32;

/** Writes the hash tree of a sealed volume, and returns the kernel parameters that open it. */
export async function writeTree(
  { host, state }: { host: Host; state: State },
  { volume, sealedSize }: Mount,
  hash: Volume,
): Promise<string[]> {
  const [data, tree] = [await volume.partition(), await hash.partition()];
  if (!data || !tree || sealedSize === undefined)
    throw new BuildError(
      `"${volume.tag}" was not made by a mkfs step of this build, or its partitions are gone`,
    );
  // Only the filesystem is covered, and not the rest of its partition.
  const blocks = Math.ceil(sealedSize / BLOCK);
  if (treeSize(blocks) > tree.size)
    throw new BuildError(
      `the volume "${hash.tag}" is too small: it has ${formatBytes(tree.size)}, and the hash tree of ${formatBytes(sealedSize)} takes ${formatBytes(treeSize(blocks))}`,
      { key: "hash", hint: `give it a hundredth of the size of "${volume.tag}"` },
    );
  const salt = ["first", "second"].map((half) =>
    state.uuid(`${half} half of the salt of ${volume.tag}`),
  );
  const report = await host.read([
    ...["veritysetup", "format", "--hash=sha256", `--data-blocks=${blocks}`],
    ...[`--data-block-size=${BLOCK}`, `--hash-block-size=${BLOCK}`],
    `--salt=${salt.join("").replaceAll("-", "")}`,
    `--uuid=${state.uuid(`hash tree of ${volume.tag}`)}`,
    ...[await volume.device(), await hash.device()],
  ]);
  const rootHash = /^Root hash:\s+([\da-f]{64})$/m.exec(report)?.[1];
  if (!rootHash) throw new BuildError("veritysetup gave no root hash");
  host.info(`the root hash of "${volume.tag}" is ${rootHash}`);
  return [
    `roothash=${rootHash}`,
    `systemd.verity_root_data=PARTUUID=${data.uuid}`,
    `systemd.verity_root_hash=PARTUUID=${tree.uuid}`,
  ];
}

/** The bytes of the tree over this many blocks, with its superblock. */
export function treeSize(dataBlocks: number): number {
  let total = 1;
  for (let level = dataBlocks; level > 1; total += level) level = Math.ceil(level / FAN_OUT);
  return total * BLOCK;
}
