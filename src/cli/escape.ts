/** Characters that move the cursor, reorder text or show nothing, and bytes that are not UTF-8. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const SHORT: Readonly<Record<string, string>> = { "\n": "\\n", "\t": "\\t", "\r": "\\r" };

/** Makes text from an image safe for a terminal. Different texts stay different. */
export function escapeText(text: string): string {
  return text.replaceAll("\\", "\\\\").replace(UNSAFE, (character) => {
    const code = character.codePointAt(0) ?? 0;
    const isByte = code < 0x80 || (code >= 0xdc80 && code <= 0xdcff);
    if (!isByte) return `\\u{${code.toString(16)}}`;
    return SHORT[character] ?? `\\x${(code & 0xff).toString(16).padStart(2, "0")}`;
  });
}

/** JSON on one line. JSON.stringify alone leaves some controls as they are. */
export function safeJson(value: unknown): string {
  const escapeUnit = (unit: string): string =>
    `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(UNSAFE, (character) =>
    character.split("").map(escapeUnit).join(""),
  );
}
