import { readFileSync, statSync } from "node:fs";
import { load, YAML11_SCHEMA } from "js-yaml";
import { toUnixText, type Root } from "vmdb2-ts";

/** The ways in which cloud-init lets user-data start. It ignores any other without a word. */
const USER_DATA =
  /^(#!|#cloud-(config|boothook)|#include|#part-handler|## *template: *jinja|content-type:|mime-version:)/i;
const STATE = "/run/cloud-init";
const GZIP_MAGIC = "1f8b";

/** Whether a key's value is the document itself, and not the name of a file that holds it. */
export function isInline(value: string): boolean {
  return /^\uFEFF?#|\n|: /.test(value);
}

/** The document's bytes, as cloud-init can read them. Undefined if its file is not there. */
export function documentOf(value: string): Buffer | undefined {
  if (!isInline(value) && !statSync(value, { throwIfNoEntry: false })?.isFile()) return undefined;
  const text = toUnixText(isInline(value) ? Buffer.from(value) : readFileSync(value));
  if (text.toString("hex", 0, 2) === GZIP_MAGIC) return text;
  // The kernel runs a script only if "#!" are its very first bytes.
  const whole = text
    .toString("latin1")
    .replace(/^[ \t\n]+(?=#!)/, "")
    .replace(/\n?$/, "\n");
  return Buffer.from(whole, "latin1");
}

/** Why cloud-init would not heed a document, if it would not. */
export function faultOf(
  name: "user-data" | "network-config",
  document: Buffer,
): string | undefined {
  if (name === "user-data" && document.toString("hex", 0, 2) === GZIP_MAGIC) return undefined;
  const text = document.toString().trimStart();
  if (name === "user-data" && !USER_DATA.test(text))
    return 'must start with "#cloud-config" or "#!"';
  if (name === "user-data" && !/^#cloud-config\s/.test(text)) return undefined;
  if (!/^\s*[^#\s]/m.test(text)) return undefined;
  try {
    const data: unknown = load(text, { json: true, schema: YAML11_SCHEMA });
    return typeof data === "object" && !Array.isArray(data) ? undefined : "must be a YAML mapping";
  } catch (error) {
    // The rest of the message quotes the document, which may hold passwords.
    return `is not valid YAML: ${String(error).replace(/^\w+: |\n[^]*/g, "")}`;
  }
}

/** What the image's own cloud-init finds wrong with a cloud-config, without the values, which may be secrets. */
export async function schemaErrors(root: Root, path: string): Promise<string[]> {
  if (!/^#cloud-config\s/.test((await root.files.read(path)) ?? "")) return [];
  const output: string[] = [];
  const hadState = await root.files.exists(STATE);
  await root.run(["cloud-init", "schema", "--config-file", path], {
    env: { PYTHONDONTWRITEBYTECODE: "1" },
    mayFail: true,
    onLine: (line) => output.push(line) > 0,
  });
  if (!hadState) await root.files.remove(STATE);
  const [, errors = ""] = /Cloud config schema errors: (.*)/.exec(output.join("\n")) ?? [];
  return [...new Set(errors.match(/(?<=^|, )[\w.-]+(?=: )|(?<=not allowed \(')[\w.-]+/g))];
}
