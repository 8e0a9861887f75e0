import { fail } from "./errors.js";
import { equal } from "./python/compare.js";
import { Instance, type Callable } from "./python/values.js";

/**
 * The state of a `for` loop. As in Jinja2, its condition is put to an item only when that item is
 * needed, so the body can change what the condition sees.
 */
export class Loop {
  private readonly kept: unknown[] = [];
  private read = 0;
  private index = -1;
  private lastChange?: unknown[];
  /** What the body knows as `loop`. */
  readonly variable: Instance;

  constructor(
    private readonly values: readonly unknown[],
    private readonly keeps: (value: unknown) => boolean,
    private readonly depth: number,
    recurse: Callable,
  ) {
    this.variable = new Instance("loop", (name) => this.attribute(name), recurse);
  }

  *[Symbol.iterator](): Iterator<unknown> {
    while (this.reach(this.index + 2) > this.index + 1) yield this.kept[++this.index];
  }

  /** Reads on until this many items are known, and returns how many are. */
  private reach(count: number): number {
    while (this.kept.length < count && this.read < this.values.length) {
      const value = this.values[this.read++];
      if (this.keeps(value)) this.kept.push(value);
    }
    return this.kept.length;
  }

  private attribute(name: string): unknown {
    const { index, depth } = this;
    switch (name) {
      case "index":
        return BigInt(index + 1);
      case "index0":
        return BigInt(index);
      case "revindex":
        return BigInt(this.reach(Infinity) - index);
      case "revindex0":
        return BigInt(this.reach(Infinity) - index - 1);
      case "length":
        return BigInt(this.reach(Infinity));
      case "depth":
        return BigInt(depth + 1);
      case "depth0":
        return BigInt(depth);
      case "first":
        return index === 0;
      case "last":
        return this.reach(index + 2) === index + 1;
      case "previtem":
        return this.kept[index - 1];
      case "nextitem":
        this.reach(index + 2);
        return this.kept[index + 1];
      case "cycle":
        return (values: unknown[]) =>
          values.length > 0 ? values[this.index % values.length] : fail("loop.cycle() needs items");
      case "changed":
        return (values: unknown[]) => {
          const changed = !equal(values, this.lastChange);
          this.lastChange = values;
          return changed;
        };
      default:
        return undefined;
    }
  }
}
