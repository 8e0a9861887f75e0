import { BuildError, didYouMean, key } from "vmdb2-ts";

/** On msdos, this bit stands for the partition's boot flag. */
export const LEGACY_BOOT = 2;

const BITS = new Map([
  ["required", 0],
  ["no-block-io", 1],
  ["legacy-boot", LEGACY_BOOT],
  ["grow-fs", 59],
  ["read-only", 60],
  ["hidden", 62],
  ["no-auto", 63],
]);
/** Other tools' names, without hyphens and underscores. */
const ALIASES = new Map([
  ["requiredpartition", 0],
  ["noblockioprotocol", 1],
  ["legacybiosbootable", LEGACY_BOOT],
  ["boot", LEGACY_BOOT],
  ["bootable", LEGACY_BOOT],
  ["growfilesystem", 59],
  ["noautomount", 63],
]);

/** The numbers of the bits to set. */
export const attributes = key
  .list(key.name().map((text) => text.match(/[^\s,]+/g)?.flatMap(parseAttribute) ?? []))
  .map((lists) => [...new Set(lists.flat())]);

function parseAttribute(word: string): number[] {
  const bits = /^0x[\da-f]+$/i.test(word) ? bitsOf(BigInt(word)) : [bitNamed(word)];
  const reserved = bits.find((bit) => (bit > 2 && bit < 48) || bit > 63);
  if (reserved === undefined) return bits;
  throw new BuildError(`must name bits from 0 to 2 or from 48 to 63, not ${reserved}`);
}

function bitsOf(mask: bigint): number[] {
  return Array.from(mask.toString(2))
    .reverse()
    .flatMap((digit, bit) => (digit === "1" ? bit : []));
}

function bitNamed(word: string): number {
  const number = /^(?:guid:)?(\d+)$/i.exec(word)?.[1];
  if (number) return Number(number);
  const plain = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");
  const found = [...BITS, ...ALIASES].find(([name]) => plain(name) === plain(word));
  if (found) return found[1];
  throw new BuildError(`must be the names or numbers of bits, not "${word}"`, {
    hint: didYouMean(word, [...BITS.keys()], "the names are"),
  });
}
