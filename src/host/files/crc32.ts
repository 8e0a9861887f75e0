/** The same as zlib.crc32, which Node has only from 20.15 on. `previous` is a CRC to continue. */
export const crc32 = crcWith(0xedb88320);

/** Castagnoli's variant, which btrfs and EROFS use. */
export const crc32c = crcWith(0x82f63b78);

function crcWith(polynomial: number): (bytes: Uint8Array, previous?: number) => number {
  const table = Uint32Array.from({ length: 256 }, (_, byte) => {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? polynomial : 0);
    return crc;
  });
  return (bytes, previous = 0) => {
    let crc = ~previous;
    for (const byte of bytes) crc = (table[(crc ^ byte) & 0xff] ?? 0) ^ (crc >>> 8);
    return ~crc >>> 0;
  };
}
