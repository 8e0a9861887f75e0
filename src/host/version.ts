import { createRequire } from "node:module";
import { readOrEmpty } from "./read-or-empty.js";

const require = createRequire(import.meta.url);
const MANIFEST = require.resolve("vmdb2-ts/package.json");
const CODE_ID = readOrEmpty(MANIFEST.replace(/package\.json$/, "dist/code-id")).trim();

/** The package's version, and after a "+" the digest of the code that the compiler was given. */
export const VERSION = `${(require(MANIFEST) as { version: string }).version}+${CODE_ID}`;
