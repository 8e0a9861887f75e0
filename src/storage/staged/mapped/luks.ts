import { createCipheriv, createSecretKey, randomBytes, type KeyObject } from "node:crypto";
import { open, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { readAt } from "../../../host/files/read-at.js";
import type { Host } from "../../../host/host.js";
import { BuildError } from "../../../report/errors.js";
import { luksFormatCommand, type LuksOptions } from "../../mapped.js";
import type { Volume } from "../../volume.js";
import type { StagePlace } from "../stage.js";
import type { VolumeFile, VolumeFiles } from "../volume-files.js";

/** cryptsetup would choose larger sectors for a file than for a loop device, and FAT cannot use them. */
const SECTOR = 512;
const CIPHER = "aes-xts-plain64";
const KEY_BYTES = 64;
/** Where the header's JSON text starts, and its usual room. */
const JSON_AREA = [4096, 12288] as const;

interface Header {
  readonly segments: { readonly 0: { readonly offset: string; readonly iv_tweak: string } };
  readonly digests: { readonly 0: { readonly digest: string } };
}

interface Layout {
  /** The byte at which the data starts, which depends on the container's size. */
  readonly start: number;
  /** The number of the first sector. */
  readonly tweak: string;
  readonly keyDigest: string;
}

/**
 * Has cryptsetup write a LUKS2 header on a staged volume, and returns the volume inside. That is
 * kept in `place`, and is encrypted on its way into the image.
 */
export async function stageLuks(
  host: Host,
  files: VolumeFiles,
  parent: Volume,
  options: LuksOptions,
  place: StagePlace,
): Promise<Volume> {
  const container = await files.clear(parent);
  container.holds = `the LUKS volume "${options.name}"`;
  const key = await writeHeader(host, container, options);
  const layout = await readLayout(container);
  // A script may add a passphrase, but the data would be lost under another volume key.
  host.defer(`check the header of "${options.name}"`, async () => {
    if (!isDeepStrictEqual(await readLayout(container), layout))
      throw new BuildError("a script has damaged it, or has changed its volume key");
  });
  if (layout?.tweak !== "0") throw new BuildError("cryptsetup wrote an unexpected header");
  const { start } = layout;
  const size = container.size - start;
  if (!(size > 0)) throw new BuildError(`"${parent.tag}" has no room after its LUKS header`);
  const write = (offset: number, bytes: Buffer): Promise<void> =>
    container.write(start + offset, encrypt(key, offset, bytes));
  const mapping = { kind: "luks", name: options.name, parents: [parent] } as const;
  return files.addMapped(mapping, { size, write, place });
}

/** Returns the volume key. It is random even in a reproducible build, whose seed is no secret. */
async function writeHeader(
  host: Host,
  { file }: VolumeFile,
  options: LuksOptions,
): Promise<KeyObject> {
  const key = randomBytes(KEY_BYTES);
  const keyFile = join(await host.memoryDirectory(), "key");
  await writeFile(keyFile, key, { mode: 0o600 });
  const settings = [
    ...[`--cipher=${CIPHER}`, `--key-size=${KEY_BYTES * 8}`, `--sector-size=${SECTOR}`],
    // The newer name of this option, --volume-key-file, needs cryptsetup 2.5.
    ...["--disable-locks", `--master-key-file=${keyFile}`],
  ];
  await host
    .run([...luksFormatCommand(options), ...settings, file], {
      input: options.key,
      label: "cryptsetup luksFormat",
    })
    .finally(() => rm(keyFile));
  return createSecretKey(key);
}

/** What the header says of the encrypted data. Undefined if there is no LUKS2 header. */
async function readLayout({ file }: VolumeFile): Promise<Layout | undefined> {
  const handle = await open(file);
  const area = await readAt(handle, ...JSON_AREA).finally(() => handle.close());
  try {
    const { segments, digests } = JSON.parse(area.toString().replace(/\0[^]*/, "")) as Header;
    const { offset, iv_tweak: tweak } = segments["0"];
    return { start: Number(offset), tweak, keyDigest: digests["0"].digest };
  } catch {
    return undefined;
  }
}

/** Encrypts whole sectors as dm-crypt does: each alone, with its number as the tweak. */
function encrypt(key: KeyObject, offset: number, clear: Buffer): Buffer {
  if (offset % SECTOR !== 0 || clear.length % SECTOR !== 0)
    throw new Error(`${clear.length} bytes at ${offset} are not whole sectors`);
  const result = Buffer.alloc(clear.length);
  const tweak = Buffer.alloc(16);
  for (let at = 0; at < clear.length; at += SECTOR) {
    tweak.writeBigUInt64LE(BigInt((offset + at) / SECTOR));
    const cipher = createCipheriv("aes-256-xts", key, tweak);
    cipher.update(clear.subarray(at, at + SECTOR)).copy(result, at);
  }
  return result;
}
