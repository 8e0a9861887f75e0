import { readFile } from "node:fs/promises";
import type { ImageFiles } from "../files/files.js";
import { fieldOf } from "../host/files/control-field.js";
import { expiriesOf } from "./keyring.js";
import { readSources } from "./sources.js";

const TRUSTED = "/etc/apt/trusted.gpg";
/** apt lets a Release file be this far ahead of the clock. */
const FUTURE_MS = 10_000;

/**
 * The reasons why apt may refuse a Release file today that it would have taken on the day of its
 * making. Only apt can tell whether it does, so what it did on another day counts only if these were the same.
 */
export function lapsesOf(release: string, keyExpiries: readonly number[]): string[] {
  const [now, made] = [Date.now(), Date.parse(fieldOf(release, "Date")) || 0];
  const deadlines = [
    Date.parse(fieldOf(release, "Valid-Until")),
    ...keyExpiries.filter((time) => time >= made),
  ];
  return [
    ...(made > now + FUTURE_MS ? ["not yet valid"] : []),
    ...deadlines.filter((time) => time <= now).map((time) => `expired at ${time}`),
  ];
}

/** When the keys expire that a system's apt trusts: for all sources, by a Signed-By, or inside a source's file. */
export async function trustedExpiries(files: ImageFiles): Promise<number[]> {
  const paths = new Set([
    TRUSTED,
    ...(await files.list(`${TRUSTED}.d`)).map((name) => `${TRUSTED}.d/${name}`),
  ]);
  for (const { path } of await readSources(files)) {
    const named = (await files.read(path))?.match(/(?<=signed-by[=:][^\]\n]*)\/[^\s,\]]+/gi);
    for (const file of [path, ...(named ?? [])]) paths.add(file);
  }
  const expiries = [];
  for (const path of paths)
    if ((await files.stat(path))?.isFile())
      expiries.push(...expiriesOf(await readFile(await files.resolve(path))));
  return expiries;
}
