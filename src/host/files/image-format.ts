/** Each image format, with the offset and the bytes of its signature. */
const MAGIC: readonly (readonly [string, number, string])[] = [
  ["qcow2", 0, "QFI\xfb"],
  ["vmdk", 0, "KDMV"],
  ["vhdx", 0, "vhdxfile"],
  ["vpc", 0, "conectix"],
  ["vdi", 64, "\x7f\x10\xda\xbe"],
];

/** The format of an image that starts with these bytes, as qemu names it. */
export function formatByContent(start: Buffer): string {
  const text = start.toString("latin1");
  return MAGIC.find(([, offset, magic]) => text.startsWith(magic, offset))?.[0] ?? "raw";
}
