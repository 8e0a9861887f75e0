import { formatBytes } from "../../report/units.js";
import { LimitError, LIMITS } from "../limits.js";
import { Dict, Instance, isList, plain } from "./python/values.js";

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
    checkLength(this.characters + characters);
  }

  spendWork(count: number): void {
    this.work += count;
    checkCount(this.work);
  }

  spendTokens(count: number): void {
    this.tokens += count;
    if (this.tokens > LIMITS.templateTokens) {
      throw new LimitError(`templates hold more than ${LIMITS.templateTokens} words, the limit`);
    }
  }

  /** Charges for going through a value, and returns about how long it would print. */
  weigh(given: unknown): number {
    const value = plain(given);
    this.spendWork(1);
    if (typeof value === "string") {
      this.spendWork(value.length >> 2);
      return value.length;
    }
    if (typeof value === "bigint" && BigInt.asIntN(64, value) !== value)
      return this.weigh(value.toString(16));
    return partsOf(value).reduce<number>((sum, part) => sum + this.weigh(part), 1);
  }
}

function partsOf(value: unknown): unknown[] {
  if (value instanceof Instance) return partsOf(value.assignable);
  if (value instanceof Dict) return [...value.keys(), ...value.values()];
  return isList(value) ? value : [];
}

/** Refuses a text that would pass the limit by itself. */
export function checkLength(characters: number): void {
  if (characters <= LIMITS.renderedCharacters) return;
  throw new LimitError(
    `the spec renders to more than ${formatBytes(LIMITS.renderedCharacters)}, the limit`,
  );
}

/** Refuses a list, or a number of operations, that would pass the limit by itself. */
export function checkCount(count: number): void {
  if (count <= LIMITS.templateWork) return;
  throw new LimitError(`templates take more than ${LIMITS.templateWork} operations, the limit`);
}

/** Refuses a whole number longer than Python prints. */
export function checkDigits(digits: number): void {
  if (digits > 4300) throw new LimitError("a number has more than 4300 digits, the limit");
}
