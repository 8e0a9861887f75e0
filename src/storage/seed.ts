import { digestOf } from "../host/digest.js";

/** What makes a build reproducible: one time for all that is newer, and one source of ids. */
export class Seed {
  constructor(
    private readonly text: string,
    /** SOURCE_DATE_EPOCH. */
    readonly epoch: number,
  ) {}

  hex(purpose: string, digits: number): string {
    return digestOf([this.text, purpose]).slice(0, digits);
  }

  uuid(purpose: string): string {
    return this.hex(purpose, 30).replace(/(.{8})(.{4})(.{3})(.{3})/, "$1-$2-4$3-8$4-");
  }
}
