import { dirname } from "node:path";
import type { Listing } from "../../cache/tree/listing.js";
import { search } from "../../cache/tree/traces.js";
import type { Tree } from "../../cache/tree/tree.js";

const KEY_PATTERNS = [
  "-----BEGIN [A-Z0-9 ]*PRIVATE KEY",
  "^ *(PrivateKey|PresharedKey) *= *[A-Za-z0-9+/]{43}=",
  "AGE-SECRET-KEY-1",
];
const HASH_PATTERN = String.raw`\$(1|5|6|7|y|gy|2[aby]|apr1|argon2id?)\$[./A-Za-z0-9$=,]{22}`;

/** Files that hold a key or an id whatever their mode, going by their names. */
const SECRET_NAME =
  /^\/(?!usr\/).*(\.key|[_-]key|private-?key|[/._-](secret|psk|token|seed))$|^\/etc\/(wireguard\/|hostid$)/i;
/** apt's and dpkg's own records, which may quote anything from a package. */
const PACKAGE_DATA = /^\/var\/(lib\/(apt|dpkg)|cache\/apt)\//;
/** Files that are closed to others although no package puts a secret of its own in them. */
const HARMLESS = new RegExp(
  [
    "^/etc/(passwd|group|shadow|gshadow|subuid|subgid)-?$",
    "^/etc/sudoers",
    "^/var/log/",
    "^/var/cache/(ldconfig|apparmor)/",
    "^/var/spool/cron/atjobs/.SEQ$",
    "^/boot/(initrd|initramfs)[^/]*$",
    "^/boot/grub/grub.cfg$",
  ].join("|"),
);
const DEBCONF_PASSWORDS = /^\/var\/cache\/debconf\/passwords\.dat/;

/** Those of these regular files that may hold a secret: by their mode, their name or their text. */
export async function privateFiles(
  tree: Tree,
  listing: Listing,
  files: readonly string[],
): Promise<string[]> {
  const candidates = files.filter((path) => listing.get(path)?.size && !PACKAGE_DATA.test(path));
  const answers = candidates.filter((path) => DEBCONF_PASSWORDS.test(path));
  const isSuspect = (path: string): boolean =>
    SECRET_NAME.test(path) || (isClosed(listing, path) && !HARMLESS.test(path));
  return [
    ...candidates.filter((path) => isSuspect(path) && !answers.includes(path)),
    ...(await search(tree, answers, ["^Value: ."], [])),
    ...(await search(tree, candidates, KEY_PATTERNS, ["-E", "-I"])),
  ];
}

/** Those of these regular files that hold a password hash. */
export function filesWithHashes(tree: Tree, files: readonly string[]): Promise<string[]> {
  const candidates = files.filter((path) => !PACKAGE_DATA.test(path));
  return search(tree, candidates, [HASH_PATTERN], ["-E", "-I"]);
}

/** Those that hold one of the build's secrets. A plain word is passed over: any file may have it. */
export function filesWithSecrets(tree: Tree, files: readonly string[]): Promise<string[]> {
  const distinctive = tree.host.knownSecrets.filter(
    (secret) => secret.length >= 20 || (secret.length >= 10 && /\d.*[a-z]|[a-z].*\d/i.test(secret)),
  );
  const candidates = files.filter((path) => !PACKAGE_DATA.test(path));
  return search(tree, candidates, distinctive, ["--fixed-strings"]);
}

/** Whether other users cannot read a file, because of its mode or that of a directory above it. */
function isClosed(listing: Listing, path: string): boolean {
  const others = (name: string): number => parseInt(listing.get(name)?.mode ?? "7", 8) & 7;
  if ((others(path) & 4) === 0) return true;
  for (let parent = dirname(path); parent !== "/"; parent = dirname(parent))
    if ((others(parent) & 1) === 0) return true;
  return false;
}
