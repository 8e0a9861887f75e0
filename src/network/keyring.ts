import { decodeText } from "../host/files/text.js";

const ARMOUR = /-----BEGIN PGP PUBLIC KEY BLOCK-----([^]*?)-----END PGP PUBLIC KEY BLOCK-----/g;
/** OpenPGP's tags for packets. */
const TAGS = { signature: 2, secretKey: 5, publicKey: 6, secretSubkey: 7, publicSubkey: 14 };
/** The subpacket of a signature that says how many seconds the key before it lasts. */
const KEY_LIFETIME = 9;

/**
 * Turns an OpenPGP key file into a binary keyring, which every version of apt reads. Returns the
 * fault, as text that follows the file's name, if it holds anything but public keys.
 */
export function toKeyring(contents: Buffer): Buffer | string {
  if (contents.toString("latin1", 8, 12) === "KBXf")
    return "is one of GnuPG's own databases, which apt cannot read";
  const text = decodeText(contents);
  const blocks = [...text.matchAll(ARMOUR)].map(([, body = ""]) => {
    // Headers have a colon, and the checksum starts with "=".
    const data = body.replace(/^.*:.*$/gm, "").replace(/\s/g, "");
    return Buffer.from(data.replace(/=[^=]{4}$/, ""), "base64");
  });
  const keyring = blocks.length > 0 ? Buffer.concat(blocks) : contents;
  const tags = packetsOf(keyring)?.map(({ tag }) => tag);
  if (
    text.includes("PGP PRIVATE KEY BLOCK") ||
    tags?.some((tag) => tag === TAGS.secretKey || tag === TAGS.secretSubkey)
  )
    return "holds a private key, which must not go into the image";
  if (tags?.[0] === TAGS.publicKey) return keyring;
  return blocks.length > 0
    ? "holds a key that is cut short, or whose lines were joined"
    : "holds no OpenPGP public key";
}

/** The times, in milliseconds, at which the keys of a key file expire. */
export function expiriesOf(contents: Buffer): number[] {
  const keyring = toKeyring(contents);
  let created = 0;
  return ((typeof keyring !== "string" && packetsOf(keyring)) || []).flatMap(({ tag, body }) => {
    if (body.length < 8) return [];
    if (tag === TAGS.publicKey || tag === TAGS.publicSubkey) created = body.readUInt32BE(1);
    const lifetime = tag === TAGS.signature && lifetimeIn(body);
    return lifetime ? (created + lifetime) * 1000 : [];
  });
}

function lifetimeIn(signature: Buffer): number | undefined {
  const width = { 4: 2, 6: 4 }[signature.readUInt8(0)];
  if (!width) return undefined;
  const area = signature.subarray(4 + width, 4 + width + signature.readUIntBE(4, width));
  for (let at = 0; at < area.length;) {
    const [start, end] = spanAt(area, at);
    if (((area[start] ?? 0) & 0x7f) === KEY_LIFETIME && end === start + 5 && end <= area.length)
      return area.readUInt32BE(start + 1);
    at = end;
  }
  return undefined;
}

/** Undefined unless the bytes are whole packets of definite length. */
function packetsOf(bytes: Buffer): { tag: number; body: Buffer }[] | undefined {
  const packets = [];
  let at = 0;
  while (at + 2 < bytes.length) {
    const [first = 0, second = 0] = bytes.subarray(at, at + 2);
    const isNew = (first & 0x40) !== 0;
    if (first < 0x80 || (isNew ? second >= 224 && second < 255 : (first & 3) === 3))
      return undefined;
    const [start, end] = isNew ? spanAt(bytes, at + 1) : spanOf(bytes, at + 1, 1 << (first & 3));
    packets.push({
      tag: isNew ? first & 0x3f : (first >> 2) & 0xf,
      body: bytes.subarray(start, end),
    });
    at = end;
  }
  return at === bytes.length ? packets : undefined;
}

/** Where the data lies whose length, of one, two or five bytes, stands at `at`. */
function spanAt(bytes: Buffer, at: number): [start: number, end: number] {
  const [first = 0, second = 0] = bytes.subarray(at, at + 2);
  if (first < 192) return [at + 1, at + 1 + first];
  if (first < 255) return [at + 2, at + 2 + ((first - 192) << 8) + second + 192];
  return spanOf(bytes, at + 1, 4);
}

function spanOf(bytes: Buffer, at: number, width: number): [start: number, end: number] {
  const start = at + width;
  return [start, start > bytes.length ? Infinity : start + bytes.readUIntBE(at, width)];
}
