import { digestOf } from "../../host/files/digest.js";

/**
 * Makes a build reproducible. Its ids are derived from one text, and no file is newer than `epoch`.
 */
export class Seed {
  constructor(
    private readonly text: string,
    /** SOURCE_DATE_EPOCH. */
    readonly epoch: number,
  ) {}

  /** The environment in which e2fsprogs takes `epoch` for the time. It would ignore a time of 0. */
  get e2fsprogsEnvironment(): Record<string, string> {
    return { E2FSPROGS_FAKE_TIME: String(Math.max(this.epoch, 1)) };
  }

  /** Hexadecimal digits that depend only on the seed and `purpose`. */
  hex(purpose: string, digits: number): string {
    return digestOf([this.text, purpose]).slice(0, digits);
  }

  uuid(purpose: string): string {
    return this.hex(purpose, 30).replace(/(.{8})(.{4})(.{3})(.{3})/, "$1-$2-4$3-8$4-");
  }
}
