import fc from "fast-check";

const utf16 = (text) => Buffer.from(`\uFEFF${text}`, "utf16le");
const ENCODINGS = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a byte order mark": (text) => Buffer.from(`\uFEFF${text}`),
  "UTF-16LE": utf16,
  "UTF-16BE": (text) => utf16(text).swap16(),
};

/** The ways in which people save and paste text. `wrap` is the column at which long lines break. */
export const ways = fc.record({
  encoding: fc.constantFrom(...Object.keys(ENCODINGS)),
  crlf: fc.boolean(),
  lastNewline: fc.boolean(),
  wrap: fc.option(fc.integer({ min: 40, max: 120 })),
});

export const CLEAN = { encoding: "UTF-8", crlf: false, lastNewline: true, wrap: null };

/** The bytes of `text`, which ends in a newline, when it is saved in this way. */
export function saved(text, { encoding, crlf, lastNewline, wrap }) {
  const wrapped = wrap ? text.replace(new RegExp(`.{${wrap}}(?=.)`, "g"), "$&\n") : text;
  const ended = lastNewline ? wrapped : wrapped.slice(0, -1);
  return ENCODINGS[encoding](crlf ? ended.replaceAll("\n", "\r\n") : ended);
}

/** What `"$(cat FILE)"` makes of those bytes. */
export function inVariable(text, way) {
  const bytes = saved(text, way).filter((byte) => byte !== 0);
  return Buffer.from(bytes).toString().replace(/\n+$/, "");
}
