import { readFileSync, rmSync } from "node:fs";
import { sh } from "./index.js";

export const REPRODUCIBLE = { env: { SOURCE_DATE_EPOCH: "1700000000" } };

/** Runs a command in a network namespace that has no way out. */
export const NO_NETWORK = { ...REPRODUCIBLE, under: ["unshare", "--net"] };

/** The SHA-256 of the sandbox's image. */
export const imageSum = (box) => sh("openssl sha256 <test.img", box.directory);

export const emptyCache = (box) => rmSync(box.path("cache"), { recursive: true, force: true });

/** The stanza of each package in the sandbox's test.lock, under "NAME VERSION". */
export function lockedPackages(box) {
  const stanzas = readFileSync(box.path("test.lock"), "utf8").matchAll(
    /^Package: (.*)\nVersion: (.*)\n(?:.+\n)*/gm,
  );
  return Object.fromEntries([...stanzas].map(([text, name, at]) => [`${name} ${at}`, text]));
}
