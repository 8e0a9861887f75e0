import { randomBytes, randomUUID } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Renewal, TemplatePart } from "../../cache/store/manifest.js";
import { BuildError } from "../../report/errors.js";
import type { ImageFiles } from "../../files/files.js";
import { MACHINE_ID_FILES } from "./machine-id.js";

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi;
/** The second field of a line of /etc/shadow, unless it only says that there is no password. */
const HASH = /(?<=^[^:\n]+:[!*]*)[^!*:\n]{11,}(?=:)/gm;

/** For each file that holds an id or password hashes, where in its text they are. */
const PATTERNS: Readonly<Partial<Record<string, RegExp>>> = {
  ...Object.fromEntries(MACHINE_ID_FILES.map((path) => [path, /^[\da-f]{32}$/gm])),
  "/etc/nvme/hostnqn": UUID,
  "/etc/nvme/hostid": UUID,
  "/etc/iscsi/initiatorname.iscsi": /(?<=^InitiatorName=\S+:)[\da-f]{6,}$/gm,
  "/etc/popularity-contest.conf": /(?<=^MY_HOSTID="?)[\da-f]{32}/gm,
  ...Object.fromEntries(
    ["shadow", "shadow-", "gshadow", "gshadow-"].map((name) => [`/etc/${name}`, HASH]),
  ),
};

/** An id or a password hash. */
export interface Value {
  readonly path: string;
  /** Names its place in the system, such as the user whose hash it is. */
  readonly place: string;
  readonly text: string;
  readonly offset: number;
  readonly isHash: boolean;
}

/** The ids and password hashes that a system has. */
export async function readValues(files: ImageFiles): Promise<Value[]> {
  const values = [];
  for (const [path, pattern] of Object.entries(PATTERNS)) {
    const text = await readText(files, path);
    for (const { 0: match, index: offset } of pattern ? text.matchAll(pattern) : []) {
      const lineStart = text.slice(text.lastIndexOf("\n", offset) + 1, offset);
      const place = `${path} ${lineStart}`;
      values.push({ path, place, text: match, offset, isHash: pattern === HASH });
    }
  }
  return values;
}

/**
 * Describes a file without the values in it. Those that are among `earlier` are named by their
 * place, and the others by their number in `invented`.
 */
export async function makeTemplate(
  files: ImageFiles,
  path: string,
  values: { own: readonly Value[]; earlier: readonly Value[]; invented: readonly string[] },
): Promise<Renewal> {
  const text = await readText(files, path);
  const parts: TemplatePart[] = [];
  let position = 0;
  for (const { text: value, offset } of values.own) {
    const known = values.earlier.find((earlier) => earlier.text === value);
    const form = value.includes("-") ? "uuid" : String(value.length);
    parts.push(
      text.slice(position, offset),
      known ? { earlier: known.place } : { fresh: form, number: values.invented.indexOf(value) },
    );
    position = offset + value.length;
  }
  parts.push(text.slice(position));
  const { mode = 0, uid = 0, gid = 0 } = (await files.stat(path)) ?? {};
  return { path, template: { parts, mode: mode & 0o7777, uid, gid } };
}

/** Writes the files that have templates. Where they shared an id, they share the new one. */
export async function fillTemplates(
  files: ImageFiles,
  renewals: readonly Renewal[],
  earlier: readonly Value[],
): Promise<void> {
  const fresh: string[] = [];
  const fill = (part: TemplatePart): string => {
    if (typeof part === "string") return part;
    if ("fresh" in part) return (fresh[part.number] ??= newId(part.fresh));
    const value = earlier.find(({ place }) => place === part.earlier);
    if (!value) throw new BuildError(`an entry of the cache needs ${part.earlier}`);
    return value.text;
  };
  for (const { path, template } of renewals) {
    if (!template) continue;
    const { parts, ...attributes } = template;
    await files.write(path, Buffer.from(parts.map(fill).join(""), "latin1"), attributes);
  }
}

/** `form` is "uuid", or a number of hexadecimal digits. */
function newId(form: string): string {
  const digits = Number(form);
  return form === "uuid" ? randomUUID() : randomBytes(digits).toString("hex").slice(0, digits);
}

/** The bytes of a regular file, one character for each. A link counts as empty. */
async function readText(files: ImageFiles, path: string): Promise<string> {
  const isFile = (await files.stat(path, false))?.isFile();
  return isFile ? readFile(await files.resolve(path), "latin1") : "";
}
