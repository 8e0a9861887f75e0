import { constants } from "node:fs";
import { chmod, copyFile, rm, utimes, writeFile } from "node:fs/promises";
import { formatStanza, pickFields, type Fields, type LockedPackage } from "./contents.js";
import { CONSENT, type Role } from "./relay.js";
import { sha256Of, type LockedRepositories } from "./repositories.js";

const SCHEMES = ["http", "https"];
const VERIFIERS = ["gpgv", "sqv"];
export const REPLACED_METHODS = [...SCHEMES, ...VERIFIERS];
const GREETING = "100 Capabilities\nVersion: 1.0\nPipeline: true\nSend-URI-Encoded: true\n\n";

export interface MethodParts {
  readonly repositories: LockedRepositories;
  /** Returns the path on the host of a package's file, which apt asked for at `address` as `path`. */
  readonly obtain: (entry: LockedPackage, address: string, path: string) => Promise<string>;
  /** Is told of each address that the lock lacks. */
  readonly onUnknown: (address: string) => void;
  /** Turns a path of apt's into one of the host. */
  readonly resolve: (path: string) => Promise<string>;
}

/** The settings with which apt runs the methods in `directory`, in place of its own. */
export function methodSettings(directory: string): string[] {
  return [
    ...SCHEMES.map((name) => `Dir::Bin::Methods::${name}=${directory}/fetch`),
    ...VERIFIERS.map((name) => `Dir::Bin::Methods::${name}=${directory}/verify`),
    "Acquire::Check-Valid-Until=false",
    "Acquire::Retries::Delay=false",
  ];
}

/** apt's methods in a locked build. They serve what the lock has, and nothing else. */
export function lockedMethods(parts: MethodParts): Record<string, Role> {
  return {
    fetch: method((address, path) => fetch(parts, address, path)),
    // Each package is checked against the lock instead.
    verify: method(() => Promise.resolve(["201 URI Done", {}])),
  };
}

/** The settings with which apt's own methods are started by the programs in `directory`. */
export function watchSettings(directory: string): string[] {
  return SCHEMES.map((name) => `Dir::Bin::Methods::${name}=${directory}/watch-${name}`);
}

/** While a lock is written, apt's own methods fetch, and `note` is told of each request first. */
export function watchedMethods(
  note: (address: string, path: string) => Promise<void>,
): Record<string, Role> {
  const role: Role = { answer: (lines) => note(...requestOf(lines)).then(() => CONSENT) };
  return Object.fromEntries(SCHEMES.map((name) => [`watch-${name}`, role]));
}

function requestOf(lines: readonly string[]): [address: string, path: string] {
  const { URI = "", Filename = "" } = pickFields(lines.join("\n"), ["URI", "Filename"]);
  return [URI, Filename];
}

type Answer = readonly [status: string, fields: Fields];

function method(acquire: (address: string, path: string) => Promise<Answer>): Role {
  return {
    greeting: GREETING,
    async answer([heading, ...lines]) {
      if (!heading?.startsWith("600 ")) return "";
      const [URI, Filename] = requestOf(lines);
      const [status, fields] = await acquire(URI, Filename);
      return `${status}\n${formatStanza({ URI, Filename, ...fields })}\n`;
    },
  };
}

async function fetch(parts: MethodParts, address: string, path: string): Promise<Answer> {
  const { repositories } = parts;
  const [text, entry] = [repositories.text(address), repositories.packageAt(address)];
  const target = await parts.resolve(path);
  if (entry?.file) {
    await copyFile(await parts.obtain(entry, address, path), target, constants.COPYFILE_FICLONE);
    await chmod(target, 0o644);
    return done(entry.file.sha256, entry.file.size);
  }
  if (text === undefined) {
    parts.onUnknown(address);
    // apt takes this as it takes a server that is down, and goes on with the other sources.
    return ["400 URI Failure", { Message: "not in the lock", FailReason: "ConnectionRefused" }];
  }
  await writeFile(target, text);
  // A server is later asked for what is newer than this.
  await utimes(target, 1, 1);
  // apt would keep a real Release file that the system has, since that is newer.
  const [, lists, stem] = /^(.*)\/partial\/([^/]*_)InRelease$/.exec(target) ?? [];
  for (const name of lists ? ["InRelease", "Release", "Release.gpg"] : [])
    await rm(`${lists}/${stem}${name}`, { force: true });
  return done(sha256Of(text), Buffer.byteLength(text));
}

function done(sha256: string, size: number): Answer {
  const bytes = String(size);
  return ["201 URI Done", { Size: bytes, "SHA256-Hash": sha256, "Checksum-FileSize-Hash": bytes }];
}
