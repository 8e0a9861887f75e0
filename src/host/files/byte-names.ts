import { isUtf8 } from "node:buffer";

/** A byte that is not UTF-8 is held as this plus its value: a lone surrogate, as in Python. */
const ESCAPE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;

/** Turns a file's name into a string, from which `nameToBytes` gets the same bytes back. */
export function nameFromBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  const codes = [...bytes].map((byte) => (byte < 0x80 ? byte : ESCAPE + byte));
  return String.fromCharCode(...codes);
}

/** The bytes to give a system call, for a path that may hold names from `nameFromBytes`. */
export function nameToBytes(path: string): Buffer {
  const pieces = path
    .split(ESCAPED_BYTE)
    .map((piece, at) => (at % 2 ? Buffer.of(piece.charCodeAt(0) - ESCAPE) : Buffer.from(piece)));
  return Buffer.concat(pieces);
}
