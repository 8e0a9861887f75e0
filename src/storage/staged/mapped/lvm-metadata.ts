import { crc32 } from "../../../host/files/crc32.js";
import { NEUTRAL_NAME } from "../../../host/machine/namespace.js";
import { BuildError } from "../../../report/errors.js";

const SECTOR = 512;
/** These are the defaults of pvcreate and vgcreate. */
export const EXTENT_BYTES = 4 * 1024 * 1024;
export const DATA_START = 1024 * 1024;
const AREA_START = 4096;
const AREA_BYTES = DATA_START - AREA_START;

const CRC_START = 0xf597a6cf;
const AREA_MAGIC = " LVM2 x[5A%r0N*>";
const LABEL_EXTENSION = { version: 2, belongsToGroup: 1 };

/** Ids have 32 letters and digits. */
export interface PhysicalVolume {
  readonly id: string;
  readonly bytes: number;
  readonly extents: number;
}

/** A run of extents on the physical volume with the index `physical`. */
export interface Segment {
  readonly physical: number;
  readonly first: number;
  readonly extents: number;
}

export interface LogicalVolume {
  readonly name: string;
  readonly id: string;
  readonly segments: readonly Segment[];
}

/** The names must be valid for LVM, which leaves nothing to quote. `time` is in seconds. */
export interface VolumeGroup {
  readonly name: string;
  readonly id: string;
  readonly time: number;
  readonly physical: readonly PhysicalVolume[];
  readonly logical: readonly LogicalVolume[];
}

/** The start of a physical volume: its label, the header of its metadata area, and the group's text. */
export function physicalHeader(group: VolumeGroup, { id, bytes }: PhysicalVolume): Buffer {
  const text = Buffer.from(`${describe(group)}\0`);
  // LVM needs room for a second copy of the text in order to change it.
  if (2 * (text.length + SECTOR) > AREA_BYTES)
    throw new BuildError(`the volume group "${group.name}" has too many volumes`);

  // Each list of places ends with an empty one.
  const places = [...[DATA_START, 0, 0, 0], ...[AREA_START, AREA_BYTES, 0, 0]];
  const { version, belongsToGroup } = LABEL_EXTENSION;
  const label = sector(
    ...[u32(32), "LVM2 001", id, u64(bytes, ...places), u32(version, belongsToGroup)],
  ).subarray(0, SECTOR - 20);
  const area = sector(
    ...[AREA_MAGIC, u32(1), u64(AREA_START, AREA_BYTES)],
    ...[u64(SECTOR, text.length), u32(checksum(text))],
  ).subarray(0, SECTOR - 4);

  const header = Buffer.alloc(AREA_START + SECTOR + text.length);
  sector("LABELONE", u64(1), u32(checksum(label)), label).copy(header, SECTOR);
  sector(u32(checksum(area)), area).copy(header, AREA_START);
  text.copy(header, AREA_START + SECTOR);
  return header;
}

/** GRUB searches this text rather than parse it, so the order and the spacing are LVM's own. */
function describe({ name, id, time, physical, logical }: VolumeGroup): string {
  const created = [`creation_time = ${time}`, `creation_host = "${NEUTRAL_NAME}"`];
  const physicalSections = physical.flatMap((volume, index) =>
    section(`pv${index}`, [
      ...[idLine(volume.id), 'device = "[unknown]"', 'status = ["ALLOCATABLE"]', "flags = []"],
      `dev_size = ${volume.bytes / SECTOR}`,
      ...[`pe_start = ${DATA_START / SECTOR}`, `pe_count = ${volume.extents}`],
    ]),
  );
  const logicalSections = logical.flatMap((volume) =>
    section(volume.name, [
      ...[idLine(volume.id), 'status = ["READ", "WRITE", "VISIBLE"]', "flags = []", ...created],
      `segment_count = ${volume.segments.length}`,
      ...segmentSections(volume.segments),
    ]),
  );
  const group = section(name, [
    ...[idLine(id), `seqno = ${logical.length + 1}`, 'format = "lvm2"'],
    ...['status = ["RESIZEABLE", "READ", "WRITE"]', "flags = []"],
    ...[`extent_size = ${EXTENT_BYTES / SECTOR}`, "max_lv = 0", "max_pv = 0"],
    "metadata_copies = 0",
    ...section("physical_volumes", physicalSections),
    ...(logical.length > 0 ? section("logical_volumes", logicalSections) : []),
  ]);
  const about = ['contents = "Text Format Volume Group"', "version = 1", 'description = ""'];
  return `${[...group, ...about, ...created].join("\n")}\n`;
}

function segmentSections(segments: readonly Segment[]): string[] {
  let end = 0;
  return segments.flatMap(({ physical, first, extents }, index) => {
    end += extents;
    return section(`segment${index + 1}`, [
      ...[`start_extent = ${end - extents}`, `extent_count = ${extents}`],
      ...['type = "striped"', "stripe_count = 1"],
      ...["stripes = [", `"pv${physical}", ${first}`, "]"],
    ]);
  });
}

function section(name: string, lines: readonly string[]): string[] {
  return [`${name} {`, ...lines, "}"];
}

function idLine(id: string): string {
  return `id = "${id.replace(/(.{6})(.{4})(.{4})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-$5-$6-")}"`;
}

/** LVM's CRC-32 has its own start value, and is not inverted. */
function checksum(bytes: Buffer): number {
  return ~crc32(bytes, ~CRC_START) >>> 0;
}

function sector(...fields: readonly (Buffer | string)[]): Buffer {
  return Buffer.concat(
    fields.map((field) => Buffer.from(field)),
    SECTOR,
  );
}

function u32(...values: readonly number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value, 4 * index);
  return bytes;
}

function u64(...values: readonly number[]): Buffer {
  return u32(...values.flatMap((value) => [value % 2 ** 32, Math.floor(value / 2 ** 32)]));
}
