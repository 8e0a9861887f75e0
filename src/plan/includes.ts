import { readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { BuildError, hasCode, messageOf } from "../report/errors.js";
import { formatBytes } from "../report/units.js";
import { LIMITS } from "../spec/limits.js";

export interface SpecFile {
  /** What to call it in messages. */
  readonly name: string;
  readonly bytes: Uint8Array;
  /** Where it is, unless it came from standard input or from memory. */
  readonly path?: string;
}

/**
 * Each include counts for this much beyond its size, so that the limit also bounds their number.
 */
const BYTES_PER_FILE = 512;

/** Reads the files that a spec includes. The size limit applies to all of them together. */
export class Includes {
  private bytes: number;

  constructor(spec: SpecFile) {
    this.bytes = spec.bytes.length;
  }

  /** Reads an included file. `chain` runs from the top spec to the file that includes this one. */
  read(name: string, chain: readonly SpecFile[]): SpecFile {
    const path = isAbsolute(name) ? name : join(dirname(chain.at(-1)?.path ?? "."), name);
    try {
      const stats = statSync(path);
      if (!stats.isFile()) throw new BuildError(`${path} is not a regular file`);
      const again = chain.findIndex(
        (file) => file.path !== undefined && realpathSync(file.path) === realpathSync(path),
      );
      if (again >= 0)
        throw new BuildError(
          `the includes form a cycle: ${[...chain.slice(again).map((file) => file.name), path].join(" -> ")}`,
        );
      this.bytes += stats.size + BYTES_PER_FILE;
      if (this.bytes > LIMITS.specBytes)
        throw new RangeError(
          `with its includes, the spec is larger than ${formatBytes(LIMITS.specBytes)}`,
        );
      return { name: path, path, bytes: readFileSync(path) };
    } catch (error) {
      if (error instanceof BuildError || error instanceof RangeError) throw error;
      throw new BuildError(
        `cannot read ${path}: ${hasCode(error, "ENOENT") ? "no such file" : messageOf(error)}`,
        {
          hint: "the path starts at the directory of the file that includes it",
        },
      );
    }
  }
}
