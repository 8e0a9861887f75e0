import { BuildError } from "../report/errors.js";
import type { Data, SpecNode } from "../spec/node.js";

/** What a value means to the rest of the plan. */
export type Role =
  | { readonly is: "tag"; readonly mustBeMounted?: boolean; readonly mounts?: boolean }
  | { readonly is: "new-tag"; readonly mounted?: boolean }
  | {
      readonly is:
        | "host-file"
        | "host-directory"
        | "output"
        | "disk"
        | "image-path"
        | "secret"
        | "body"
        | "data";
    };

/** How a key's reader talks to the planner. */
export interface Reading {
  warn(node: SpecNode, message: string, hint?: string): void;
  mention(role: Role, value: string, node: SpecNode): void;
}

/** A fault in one value. The planner puts the key's name before the message. */
export class ValueError extends BuildError {
  constructor(
    readonly node: SpecNode,
    message: string,
    hint?: string,
  ) {
    super(message, { hint });
  }
}

export interface KeyShape<T> {
  /** For the manual: "text", "list of tags". */
  readonly type: string;
  readonly schema: Readonly<Record<string, Data>>;
  readonly read: (node: SpecNode, reading: Reading) => T;
  /** Whether `key:` with nothing after it is a value, not an omission. */
  readonly mayBeEmpty?: boolean;
  readonly role?: Role["is"];
  readonly description?: string;
  /** Absent for a required key. */
  readonly fallback?: { readonly value: T };
  /** Writes a value as a spec would. */
  readonly show?: (value: never) => string;
  readonly aliases?: readonly string[];
  /** Old spellings, which work but get a note. */
  readonly formerNames?: readonly string[];
}

/** One key of a step: its type, its default and its line in the manual. */
export class Key<T> {
  constructor(readonly shape: KeyShape<T>) {}

  about(description: string): Key<T> {
    return new Key({ ...this.shape, description });
  }

  optional(): Key<T | undefined> {
    return new Key<T | undefined>({ ...this.shape, fallback: { value: undefined } });
  }

  default(value: T): Key<T> {
    return new Key({ ...this.shape, fallback: { value } });
  }

  alias(...aliases: string[]): Key<T> {
    return new Key({ ...this.shape, aliases });
  }

  formerly(...formerNames: string[]): Key<T> {
    return new Key({ ...this.shape, formerNames });
  }

  /** Checks or converts the value. To refuse it, throw a BuildError such as "must be even". */
  map<U>(convert: (value: T) => U): Key<U> {
    const { fallback, read } = this.shape;
    return new Key<U>({
      ...this.shape,
      fallback: fallback && { value: convert(fallback.value) },
      read(node, reading) {
        const value = read(node, reading);
        try {
          return convert(value);
        } catch (error) {
          throw error instanceof BuildError
            ? new ValueError(node, error.message, error.hint)
            : error;
        }
      },
    });
  }

  /** Every name by which it may be written. */
  spellings(name: string): string[] {
    return [name, ...(this.shape.aliases ?? []), ...(this.shape.formerNames ?? [])];
  }
}

export type Keys = Readonly<Record<string, Key<unknown>>>;

export type Values<K extends Keys> = {
  readonly [Name in keyof K]: K[Name] extends Key<infer T> ? T : never;
};
