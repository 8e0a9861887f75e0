import { createReadStream } from "node:fs";
import type { Readable } from "node:stream";
import { hasCode, messageOf, usageError } from "../report/errors.js";
import { LIMITS } from "../spec/limits.js";
import type { SpecFile } from "./includes.js";

/** Reads a spec from a file or a stream. It stops early once the spec is known to be too large. */
export async function readSpec(name: string, stream?: Readable): Promise<SpecFile> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of (stream ?? createReadStream(name)) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      length += chunk.length;
      if (length > LIMITS.specBytes) break;
    }
  } catch (error) {
    throw usageError(
      `cannot read the spec ${name}: ${hasCode(error, "ENOENT") ? "no such file" : messageOf(error)}`,
    );
  }
  return { name, bytes: Buffer.concat(chunks), path: stream ? undefined : name };
}
