const ARMOUR = /-----BEGIN PGP PUBLIC KEY BLOCK-----([^]*?)-----END PGP PUBLIC KEY BLOCK-----/g;
/** OpenPGP's tags for packets. */
const SECRET_KEY = 5;
const PUBLIC_KEY = 6;
const SECRET_SUBKEY = 7;

/**
 * Turns a key file into a binary keyring, which every version of apt reads. Returns the fault, as
 * text that follows the file's name, if it holds anything but public keys.
 */
export function toKeyring(contents: Buffer): Buffer | string {
  const text = contents.toString("latin1");
  if (text.startsWith("KBXf", 8)) return "is one of GnuPG's own databases, which apt cannot read";
  const blocks = [...text.matchAll(ARMOUR)].map(([, body = ""]) => {
    // Headers have a colon, and the checksum starts with "=".
    const lines = body.split("\n").filter((line) => !/:|^\s*=\S{4}\s*$/.test(line));
    return Buffer.from(lines.join(""), "base64");
  });
  const keyring = blocks.length > 0 ? Buffer.concat(blocks) : contents;
  const tags = packetTags(keyring);
  if (
    text.includes("PGP PRIVATE KEY BLOCK") ||
    tags?.some((tag) => tag === SECRET_KEY || tag === SECRET_SUBKEY)
  )
    return "holds a private key, which must not go into the image";
  return tags?.[0] === PUBLIC_KEY ? keyring : "holds no OpenPGP public key";
}

/** The tag of each packet. Undefined unless the bytes are whole packets of definite length. */
function packetTags(bytes: Buffer): number[] | undefined {
  const tags = [];
  let at = 0;
  while (at + 2 < bytes.length) {
    const [first = 0, second = 0, third = 0] = bytes.subarray(at, at + 3);
    const isNew = (first & 0x40) !== 0;
    if (first < 0x80 || (isNew ? second >= 224 && second < 255 : (first & 3) === 3))
      return undefined;
    tags.push(isNew ? first & 0x3f : (first >> 2) & 0xf);
    if (isNew && second < 192) at += 2 + second;
    else if (isNew && second < 224) at += 3 + ((second - 192) << 8) + third + 192;
    else {
      const [start, width] = isNew ? [at + 2, 4] : [at + 1, 1 << (first & 3)];
      if (start + width > bytes.length) return undefined;
      at = start + width + bytes.readUIntBE(start, width);
    }
  }
  return at === bytes.length ? tags : undefined;
}
