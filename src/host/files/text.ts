/** Recognises UTF-16 by its byte-order mark, or by the zero byte in a first ASCII character. */
export function encodingOf([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/** The text of a file as any editor saves it: in UTF-8 or UTF-16, with or without a byte order mark. Its lines end in LF. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, "\n");
}

/**
 * Mends a text file for a program that takes only UTF-8 with LF, and no byte order mark. Bytes in
 * another encoding stay as they are, and so does a file that is not text.
 */
export function toUnixText(bytes: Buffer): Buffer {
  if (encodingOf(bytes) !== "utf-8") return Buffer.from(decodeText(bytes));
  if (bytes.includes(0)) return bytes;
  return Buffer.from(bytes.toString("latin1").replace(/^\xef\xbb\xbf|\r(?=\n|$)/g, ""), "latin1");
}
