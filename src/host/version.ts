import { createRequire } from "node:module";

export const VERSION = (
  createRequire(import.meta.url)("vmdb2-ts/package.json") as { version: string }
).version;
