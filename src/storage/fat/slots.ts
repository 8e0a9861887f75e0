import { needsLongName } from "./names.js";
import { SLOT_BYTES } from "./table.js";

/** The upper half of code page 437, in which Linux reads short names. */
const CP437 =
  "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u00a0";

export const DIRECTORY = 0x10;
export const ARCHIVE = 0x20;
const LABEL = 0x08;
const LONG_NAME = 0x0f;
const LAST_PIECE = 0x40;
const DELETED = 0xe5;
const LOWER_BASE = 0x08;
const LOWER_EXTENSION = 0x10;
/** Where a slot holds its 13 UTF-16 units of a long name. */
const UNIT_OFFSETS = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];
const EARLIEST = Date.UTC(1980, 0, 1) / 1000;
const LATEST = Date.UTC(2107, 11, 31, 23, 59, 58) / 1000;

/** What a directory says of one file or subdirectory. */
export interface Entry {
  readonly name: string;
  readonly attributes: number;
  readonly cluster: number;
  readonly size: number;
  /** The last change, in seconds since 1970. */
  readonly time: number;
}

export function slotsFor(name: string): number {
  return 1 + (needsLongName(name) ? Math.ceil(name.length / UNIT_OFFSETS.length) : 0);
}

/** The slots of an entry: the pieces of its long name, last first, and then the short slot. */
export function encodeEntry(entry: Entry, shortName: string): Buffer {
  const short = shortSlot(entry, shortName);
  const slots = [short];
  const pieces = slotsFor(entry.name) - 1;
  const units = Buffer.alloc(pieces * UNIT_OFFSETS.length * 2, 0xff);
  units.write(`${entry.name}\0`, "utf16le");
  for (let piece = 1; piece <= pieces; piece++) {
    const slot = Buffer.alloc(SLOT_BYTES);
    slot[0] = piece === pieces ? piece | LAST_PIECE : piece;
    slot[11] = LONG_NAME;
    slot[13] = checksum(short);
    const start = (piece - 1) * UNIT_OFFSETS.length;
    for (const [index, offset] of UNIT_OFFSETS.entries())
      slot.writeUInt16LE(units.readUInt16LE((start + index) * 2), offset);
    slots.unshift(slot);
  }
  return Buffer.concat(slots);
}

export function shortSlot({ attributes, cluster, size, time }: Entry, shortName: string): Buffer {
  const slot = Buffer.alloc(SLOT_BYTES);
  const [day, clock] = encodeTime(time);
  slot.write(shortName.padEnd(11), "latin1");
  slot[11] = attributes;
  // The times of creation, access and change are all the same, so that builds are reproducible.
  for (const offset of [14, 22]) slot.writeUInt16LE(clock, offset);
  for (const offset of [16, 18, 24]) slot.writeUInt16LE(day, offset);
  slot.writeUInt16LE(cluster >>> 16, 20);
  slot.writeUInt16LE(cluster & 0xffff, 26);
  slot.writeUInt32LE(size, 28);
  return slot;
}

/** A directory's entries, without "." and "..", and the slot of the volume's label if it is there. */
export function decodeDirectory(
  bytes: Buffer,
  isFat32: boolean,
): { entries: Entry[]; label?: Buffer } {
  const entries: Entry[] = [];
  let label;
  let pieces: Buffer[] = [];
  for (let at = 0; at < bytes.length && bytes[at] !== 0; at += SLOT_BYTES) {
    const slot = bytes.subarray(at, at + SLOT_BYTES);
    const attributes = slot.readUInt8(11);
    const isUsed = slot[0] !== DELETED;
    if (isUsed && attributes === LONG_NAME) {
      pieces = slot.readUInt8(0) & LAST_PIECE ? [slot] : [slot, ...pieces];
      continue;
    }
    if (isUsed && attributes & LABEL) label ??= slot;
    else if (isUsed && slot.toString("latin1", 0, 1) !== ".") {
      entries.push({
        name: longName(pieces, slot) || shortName(slot),
        attributes,
        cluster: slot.readUInt16LE(26) + (isFat32 ? slot.readUInt16LE(20) * 0x10000 : 0),
        size: slot.readUInt32LE(28),
        time: decodeTime(slot.readUInt16LE(24), slot.readUInt16LE(22)),
      });
    }
    pieces = [];
  }
  return { entries, label };
}

/** Empty if the pieces do not belong to the short slot. */
function longName(pieces: readonly Buffer[], short: Buffer): string {
  if (pieces.some((piece) => piece[13] !== checksum(short))) return "";
  const units = pieces.flatMap((piece) => UNIT_OFFSETS.map((offset) => piece.readUInt16LE(offset)));
  return String.fromCharCode(...units).split("\0")[0] ?? "";
}

function shortName(slot: Buffer): string {
  const bytes = [...slot.subarray(0, 11)];
  // A first character with the code that marks a deleted slot is stored as 5.
  if (bytes[0] === 5) bytes[0] = DELETED;
  const text = bytes.map((byte) => CP437[byte - 128] ?? String.fromCharCode(byte)).join("");
  const cased = (part: string, flag: number): string =>
    (slot.readUInt8(12) & flag ? part.toLowerCase() : part).replace(/ +$/, "");
  const base = cased(text.slice(0, 8), LOWER_BASE);
  const extension = cased(text.slice(8), LOWER_EXTENSION);
  return extension ? `${base}.${extension}` : base;
}

function checksum(short: Buffer): number {
  const rotate = (sum: number): number => ((sum & 1) << 7) | (sum >> 1);
  return short.subarray(0, 11).reduce((sum, byte) => (rotate(sum) + byte) & 0xff, 0);
}

function encodeTime(time: number): [day: number, clock: number] {
  const date = new Date(Math.min(Math.max(time, EARLIEST), LATEST) * 1000);
  return [
    ((date.getUTCFullYear() - 1980) << 9) | ((date.getUTCMonth() + 1) << 5) | date.getUTCDate(),
    (date.getUTCHours() << 11) | (date.getUTCMinutes() << 5) | (date.getUTCSeconds() >> 1),
  ];
}

function decodeTime(day: number, clock: number): number {
  const midnight = Date.UTC(1980 + (day >> 9), ((day >> 5) & 15) - 1, day & 31) / 1000;
  return midnight + (clock >> 11) * 3600 + ((clock >> 5) & 63) * 60 + (clock & 31) * 2;
}
