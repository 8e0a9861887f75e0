import { BuildError, key } from "vmdb2-ts";

/** A key's type, and the start of its data. */
const START = /(?<=^|\s)((?:ssh|ecdsa|sk)-\S+)\s+(?=AAAA)/g;
/** How many fields the data of each type has, the type's own name among them. */
const FIELDS = new Map([
  ["ssh-ed25519", 2],
  ["ssh-rsa", 3],
  ["ssh-dss", 5],
  ...[256, 384, 521].map((bits) => [`ecdsa-sha2-nistp${bits}`, 3] as const),
  ["sk-ssh-ed25519@openssh.com", 3],
  ["sk-ecdsa-sha2-nistp256@openssh.com", 4],
]);

/** Lines of authorized_keys. An item may hold several keys, and pasting may have wrapped or joined them. */
export const sshKeys = key
  .list(key.name())
  .default([])
  .map((items) => {
    const lines: string[] = [];
    for (const item of items) {
      const text = item.replaceAll("\uFEFF", "").replace(/[^\S\n]/g, " ");
      const own = keyLines(text);
      // A wrapped key may have been pasted as several items.
      const goesOn = own.length === 0 && damagedKey(lines.at(-1) ?? "");
      if (text.includes("PRIVATE KEY") || (own.length === 0 && !goesOn))
        throw new BuildError("must hold public keys", {
          hint: text.includes("BEGIN SSH2")
            ? "convert PuTTY's format with: ssh-keygen -i -f FILE"
            : "give the text of a .pub file, not its name, and as one item",
        });
      lines.push(...(goesOn ? keyLines(`${lines.pop() ?? ""} ${text}`) : own));
    }
    return lines;
  });

/** One line for each key in the text, with its options and its comment. */
function keyLines(written: string): string[] {
  const text = written.replace(/^ *#.*/gm, "");
  const starts = [...text.matchAll(START)].map(({ index, 1: type = "" }, at, all) => {
    // What stands before the type on its line is options, unless it belongs to the key before.
    const line = text.lastIndexOf("\n", index) + 1;
    const before = text.slice(line, index);
    const isOwn = line > (all[at - 1]?.index ?? -1) && OPTIONS.test(before);
    const options = isOwn || at === 0 ? before : (JOINED_OPTIONS.exec(before)?.[0] ?? "");
    return { type, index, options };
  });
  return starts.map(({ type, index, options }, at) => {
    const next = starts[at + 1];
    const words =
      text.slice(index + type.length, next && next.index - next.options.length).match(/\S+/g) ?? [];
    const pieces =
      words.findIndex((_, last) => isWhole(type, words.slice(0, last + 1).join(""))) + 1 || 1;
    return [options.trim(), type, words.slice(0, pieces).join(""), ...words.slice(pieces)]
      .filter(Boolean)
      .join(" ");
  });
}

const OPTIONS = /^ *(?:[a-z][\w-]*(?:="(?:\\.|[^"\\])*")?,?)+ +$/i;
/** On a line with another key, only these tell options from the end of that key's comment. */
const JOINED_OPTIONS =
  /(?<= )(?=restrict|no-|cert-authority|[\w-]+=")(?:[\w-]+(?:="(?:\\.|[^"\\])*")?,?)+ +$/;

/** Whether the data is that of a key of this type, to its last byte. */
function isWhole(type: string, base64: string): boolean {
  const data = Buffer.from(base64, "base64");
  if (data.toString("base64") !== base64 || data.toString("latin1", 4, 4 + type.length) !== type)
    return false;
  let [at, fields] = [0, 0];
  for (; at + 4 <= data.length; fields++) at += 4 + data.readUInt32BE(at);
  return at === data.length && fields === (FIELDS.get(type) ?? fields);
}

/** The start of a line's key, if sshd could not read that key. */
export function damagedKey(line: string): string | undefined {
  const [start] = line.matchAll(START);
  const [type = "", data = "", ...comment] = line.slice(start?.index).split(" ");
  if (FIELDS.has(type) && !isWhole(type, data)) return `${type} ${data.slice(0, 30)}...`;
  // Another key has become part of the comment, since its type is lost or broken.
  return comment.find((word) => /^AAAA[A-Z]/.test(word))?.slice(0, 30);
}
