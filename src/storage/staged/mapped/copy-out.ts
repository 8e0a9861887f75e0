import { open } from "node:fs/promises";
import { listData } from "../../../host/files/list-data.js";
import { readAt } from "../../../host/files/read-at.js";
import type { Host } from "../../../host/host.js";
import { isExt } from "../../filesystems.js";
import { extRanges } from "../ext/ext-ranges.js";
import { merge, type Range } from "../ranges.js";

const CHUNK_BYTES = 4 * 1024 * 1024;

/** The tools that make these write every byte that is later read, even if it is zero. */
const WRITTEN_WHOLE = [
  ...["btrfs", "vfat", "swap", "erofs", "squashfs"],
  ...["LVM2_member", "crypto_LUKS", "DM_verity_hash"],
];

interface Source {
  readonly file: string;
  readonly size: number;
  readonly write: (offset: number, bytes: Buffer) => Promise<void>;
}

/**
 * Writes a volume's file into the image, and skips its holes. On an `encrypted` volume a hole
 * will read as noise, not as zeros, so one that a filesystem of that `type` relies on is written too.
 */
export async function copyOut(
  host: Host,
  source: Source,
  encrypted?: { readonly type?: string },
): Promise<void> {
  await using file = await open(source.file);
  const data = await listData(host, file, source.size);
  const zeros = encrypted && data.length > 0 ? await reliedOn(host, source, encrypted.type) : [];
  for (const [start, end] of merge([...data, ...zeros]))
    for (let offset = start; offset < end; offset += CHUNK_BYTES)
      await source.write(offset, await readAt(file, offset, Math.min(CHUNK_BYTES, end - offset)));
}

async function reliedOn(host: Host, { file, size }: Source, type = ""): Promise<Range[]> {
  if (isExt(type)) return extRanges(host, file);
  // Of what a script has made, nothing is known.
  return WRITTEN_WHOLE.includes(type) ? [] : [[0, size]];
}
