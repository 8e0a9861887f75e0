import { formatBytes } from "../../report/units.js";
import { LimitError, LIMITS } from "../limits.js";
import { isDict, isList } from "./python.js";

/** What one spec's templates may still use. Sizes are checked before a value is made. */
export class Budget {
  private characters = 0;
  private work = 0;
  private tokens = 0;

  spendCharacters(count: number): void {
    this.foresee(count);
    this.characters += count;
  }

  /** Refuses a value of this size, without charging for it. */
  foresee(characters: number): void {
    if (this.characters + characters <= LIMITS.renderedCharacters) return;
    throw new LimitError(
      `the spec renders to more than ${formatBytes(LIMITS.renderedCharacters)}, the limit`,
    );
  }

  spendWork(count: number): void {
    this.work += count;
    if (!(this.work <= LIMITS.templateWork)) {
      throw new LimitError(`templates take more than ${LIMITS.templateWork} operations, the limit`);
    }
  }

  spendTokens(count: number): void {
    this.tokens += count;
    if (this.tokens > LIMITS.templateTokens) {
      throw new LimitError(`templates hold more than ${LIMITS.templateTokens} words, the limit`);
    }
  }

  /** Charges for going through a value, and returns about how long it would print. */
  weigh(value: unknown): number {
    this.spendWork(1);
    if (typeof value === "string") {
      this.spendWork(value.length >> 2);
      return value.length;
    }
    const parts = isList(value) ? value : isDict(value) ? Object.values(value) : [];
    return parts.reduce<number>((sum, part) => sum + this.weigh(part), 1);
  }
}
