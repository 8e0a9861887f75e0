import { BuildError } from "../../report/errors.js";
import type { Content } from "./content.js";
import type { Workspace } from "./workspace.js";

/** What a reader is given. */
export interface RawVolume {
  readonly space: Workspace;
  readonly partition: number;
  /** The raw image, and where in it the volume starts. Tools get it as /proc/self/fd/3, whatever its name. */
  readonly descriptor: number;
  readonly start: number;
  readonly content: Content;
  /** Only the names, types and sizes of files are wanted, so whatever is slow may be left out. */
  readonly onlySizes?: boolean;
}

export function requireRoom({ content }: RawVolume, size: number): void {
  if (size > content.size)
    throw new BuildError(`it is truncated: it has ${content.size} of its ${size} bytes`);
}

/** The number after a label in a tool's answer. */
export function numberAfter(label: string, answer: string): number {
  const found = new RegExp(`(?:^|\\s)${label}\\s*(-?\\d+)`).exec(answer);
  if (!found) throw new BuildError(`the answer of its tool lacks "${label}"`);
  return Number(found[1]);
}

/** Names each bit that is set in a word of feature flags, as `incompat:3`. */
export function flagNames(word: string, bits: number): string[] {
  return Array.from({ length: 32 }, (_, bit) => bit)
    .filter((bit) => (bits >>> bit) & 1)
    .map((bit) => `${word}:${bit}`);
}
