import { BuildError } from "../report/errors.js";
import type { Data, SpecNode } from "../spec/node.js";

/** What a value refers to, such as a tag or a file, so that the planner can check it. */
export type Role =
  | {
      /** The value is the tag of an existing volume. */
      readonly is: "tag";
      /** An earlier step must have mounted the volume. */
      readonly mustBeMounted?: boolean;
      /** This step mounts the volume. */
      readonly mounts?: boolean;
    }
  | {
      /** The value is a tag that this step defines. */
      readonly is: "new-tag";
      /** The volume is mounted once this step has run. */
      readonly mounted?: boolean;
    }
  | {
      /** The kind of path or text that the value is. The functions of `key` describe each. */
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

/** What a key's `read` function reports to the planner with. */
export interface Reading {
  /** Warns about the value at `node`. */
  warn(node: SpecNode, message: string, hint?: string): void;
  /** Records that the value at `node` names a tag, a file or a secret. */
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

/** Everything that is declared about a key. */
export interface KeyShape<T> {
  /** The type as the manual names it, such as "text" or "list of tags". */
  readonly type: string;
  /** The JSON Schema of the value, for editors. */
  readonly schema: Readonly<Record<string, Data>>;
  /** Converts the YAML value, and throws if it is invalid. */
  readonly read: (node: SpecNode, reading: Reading) => T;
  /** Whether `key:` with nothing after it counts as a value, not as an omitted key. */
  readonly mayBeEmpty?: boolean;
  /** What the value refers to, such as a tag or a file on the host. */
  readonly role?: Role["is"];
  /** The text given to `about`. */
  readonly description?: string;
  /** Holds the default value. It is absent for a required key. */
  readonly fallback?: { readonly value: T };
  /** Formats a value as a spec would write it. */
  readonly show?: (value: never) => string;
  /** Other names for the key. */
  readonly aliases?: readonly string[];
  /** Old names for the key. They still work, but the user gets a note. */
  readonly formerNames?: readonly string[];
}

/**
 * One key of a step: its type, its default and its description. Start from a function of `key`.
 * Each method returns a new key, so calls can be chained.
 */
export class Key<T> {
  constructor(
    /** Everything that is declared about the key. */
    readonly shape: KeyShape<T>,
  ) {}

  /** Describes the key, for `vmdb2-ts steps`, the JSON Schema and the hints of errors. */
  about(description: string): Key<T> {
    return new Key({ ...this.shape, description });
  }

  /** Lets a spec leave the key out. Its value is then undefined. */
  optional(): Key<T | undefined> {
    return new Key<T | undefined>({ ...this.shape, fallback: { value: undefined } });
  }

  /** Lets a spec leave the key out. It then has this value. */
  default(value: T): Key<T> {
    return new Key({ ...this.shape, fallback: { value } });
  }

  /** Accepts one word, such as `auto`, in place of a value. */
  or<const W extends string>(word: W): Key<T | W> {
    const { read, type } = this.shape;
    return new Key<T | W>({
      ...this.shape,
      type: `${type} or ${word}`,
      read: (node, reading) =>
        node.kind === "scalar" && node.text === word ? word : read(node, reading),
    });
  }

  /** Accepts other names for the key. */
  alias(...aliases: string[]): Key<T> {
    return new Key({ ...this.shape, aliases });
  }

  /** Accepts old names for the key, with a note that gives the present one. */
  formerly(...formerNames: string[]): Key<T> {
    return new Key({ ...this.shape, formerNames });
  }

  /**
   * Checks or converts the value, and a default that was set earlier. To refuse a value, throw a
   * `BuildError` whose message can follow the key's name, such as "must be even".
   */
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

  /** Masks, wherever they would be shown, the parts of the value that `secretsIn` picks out. */
  hiding(secretsIn: (value: T) => readonly string[]): Key<T> {
    const { read } = this.shape;
    return new Key({
      ...this.shape,
      read(node, reading) {
        const value = read(node, reading);
        for (const secret of secretsIn(value)) reading.mention({ is: "secret" }, secret, node);
        return value;
      },
    });
  }

  /** Every name by which a spec may write the key: `name`, its aliases and its former names. */
  spellings(name: string): string[] {
    return [name, ...(this.shape.aliases ?? []), ...(this.shape.formerNames ?? [])];
  }
}

/** A step's keys, by name. */
export type Keys = Readonly<Record<string, Key<unknown>>>;

/** The values that a step receives for its keys, each with the type that its key declares. */
export type Values<K extends Keys> = {
  readonly [Name in keyof K]: K[Name] extends Key<infer T> ? T : never;
};
