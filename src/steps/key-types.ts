import { splitWords } from "../host/process/shell.js";
import { nearest } from "../report/suggest.js";
import { describeNode, toData, type Data, type Scalar, type SpecNode } from "../spec/node.js";
import { parseSwitch } from "../spec/template/switches.js";
import { Key, ValueError, type KeyShape, type Reading, type Role } from "./key.js";
import { parseMode, parseSize } from "./numbers.js";
import { holdsPrintedList, printedList } from "../spec/printed-list.js";

const TEXT_SCHEMA = { type: ["string", "number", "boolean"] };

const RESULT = { is: "output", isResult: true } as const;

/** Whether a value names a file that its step delivers. Any other output is taken for an image. */
export function isResult(role: Role): boolean {
  return "isResult" in role;
}

function mustBe(node: SpecNode, wanted: string, hint?: string): ValueError {
  return new ValueError(node, `must be ${wanted}, not ${describeNode(node)}`, hint);
}

function scalar(node: SpecNode, wanted: string): Scalar {
  if (node.kind === "scalar" && !node.text.includes("\0")) return node;
  if (node.kind === "scalar") throw new ValueError(node, "must not hold a NUL character");
  throw mustBe(
    node,
    wanted,
    node.kind === "mapping" ? 'quote a value that contains ": "' : undefined,
  );
}

/** A key whose value is text. A number or a `yes` is taken as the text that was written. */
function textKey(type: string, role?: Role, more: Partial<KeyShape<string>> = {}): Key<string> {
  return new Key({
    type,
    schema: TEXT_SCHEMA,
    role: role?.is,
    read(node, reading) {
      const { text, value } = scalar(node, "text");
      if (role && text === "" && !more.mayBeEmpty) throw new ValueError(node, "must not be empty");
      if (role) reading.mention(role, text, node);
      return value === null ? "" : text;
    },
    ...more,
  });
}

/** A template always gives text, so a list that it has printed is read back. Any other node stays as it is. */
function itemsOf(node: SpecNode, reading: Reading, warns = true): SpecNode[] {
  if (node.kind !== "scalar" || node.broken) return [node];
  const items = printedList(node.text);
  if (!items && warns && holdsPrintedList(node.text))
    reading.warn(
      node,
      "a list is printed among other text, with its brackets and quotes",
      'make it an item of its own, or write {{ NAME | join(" ") }}',
    );
  return items?.map((text) => ({ ...node, text, value: text })) ?? [node];
}

function modeKey(isUmask: boolean): Key<number> {
  const show = (mode: number): string => `0${mode.toString(8).padStart(3, "0")}`;
  return new Key({
    type: "mode",
    schema: { type: ["integer", "string"] },
    show,
    read(node, reading) {
      const written = scalar(node, "a mode");
      const parsed = parseMode(written, isUmask);
      if (!parsed) throw mustBe(node, `an octal mode such as ${isUmask ? "0022" : "0644"}`);
      if (parsed.guessed) {
        reading.warn(
          node,
          `${written.text} is decimal in YAML; it is read as the octal mode that it looks like`,
          `write ${show(parsed.mode)}`,
        );
      }
      return parsed.mode;
    },
  });
}

/**
 * The types of value that a step's keys can take. A key is required unless `optional` or `default`
 * is called on it.
 */
export const key = {
  /** Any text, which may be empty. A number or a `yes` is taken as it was written. */
  text: (): Key<string> => textKey("text", undefined, { mayBeEmpty: true }),
  /** Text that cannot be left empty. */
  name: (): Key<string> =>
    new Key({
      type: "text",
      schema: TEXT_SCHEMA,
      read(node) {
        const { text } = scalar(node, "text");
        if (text.trim() === "") throw new ValueError(node, "must not be empty");
        // A variable that was read from a file may bring its byte order mark, and half of its CRLF.
        return text.replace(/^(\uFEFF|\uFFFD\uFFFD)|\r$/g, "");
      },
    }),
  /**
   * A script or a file's contents. It is left out of step titles and of the lines that errors
   * quote.
   */
  body: (): Key<string> => textKey("text", { is: "body" }, { mayBeEmpty: true }),
  /** A password or the like. It is masked wherever it would be shown. */
  secret: (): Key<string> => textKey("text", { is: "secret" }),

  /** The tag of a volume that an earlier step defined. Pass `mounts` if this step mounts it. */
  tag: (options: { mounts?: boolean } = {}): Key<string> =>
    textKey("tag", { is: "tag", ...options }),
  /** The tag of a volume that an earlier step mounted. */
  mountedTag: (): Key<string> => textKey("tag", { is: "tag", mustBeMounted: true }),
  /** A tag that this step defines. Pass `mounted` if the volume is mounted after this step. */
  newTag: (options: { mounted?: boolean } = {}): Key<string> =>
    textKey("tag", { is: "new-tag", ...options }),

  /** A path in the image, whose root an earlier step must have mounted. */
  imagePath: (): Key<string> => textKey("path", { is: "image-path" }),
  /** A file on the host that the step reads. It is looked for before the build starts. */
  hostFile: (): Key<string> => textKey("path", { is: "host-file" }),
  /** A directory on the host that the step reads. It is looked for before the build starts. */
  hostDirectory: (): Key<string> => textKey("path", { is: "host-directory" }),
  /** A file on the host that the step replaces. */
  outputFile: (): Key<string> => textKey("path", { is: "output" }),
  /** A file on the host that the step writes with `deliver`. No step may read or write it otherwise. */
  resultFile: (): Key<string> => textKey("path", RESULT),

  /** An image file or a block device: one that an earlier step made, or that exists. */
  disk: (): Key<string> => textKey("path", { is: "disk" }),

  /** A file mode, written in octal, such as `0644`. */
  mode: (): Key<number> => modeKey(false),
  /** A umask, written in octal, such as `0022`. */
  umask: (): Key<number> => modeKey(true),

  /**
   * A number of bytes, written as `4G` or `1500M`. Units are binary, and it is rounded up to a
   * multiple of 512. Pass `mayBeZero` to accept 0.
   */
  size: ({ mayBeZero = false } = {}): Key<number> =>
    new Key({
      type: "size",
      schema: { type: ["integer", "string"] },
      read(node) {
        const size = parseSize(scalar(node, "a size").text);
        if (size === undefined || (size === 0 && !mayBeZero))
          throw mustBe(node, "a size such as 4G or 1500M");
        return size;
      },
    }),

  /**
   * True or false. Text such as "yes", "off" or "1" is accepted too, since a template always gives
   * text.
   */
  boolean: (): Key<boolean> =>
    new Key({
      type: "boolean",
      schema: { type: ["boolean", "string"] },
      read(node) {
        const value = parseSwitch(scalar(node, "true or false").text);
        if (value === undefined) throw mustBe(node, "true or false");
        return value;
      },
    }),

  /** A whole number from `min` to `max`: by default, from 0 to 4294967294. */
  integer: ({ min = 0, max = 2 ** 32 - 2 } = {}): Key<number> =>
    new Key({
      type: "integer",
      schema: { type: ["integer", "string"], minimum: min, maximum: max },
      read(node) {
        const { text, value } = scalar(node, "a whole number");
        const spelt = /^-?\d+$/.test(text) ? Number(text) : NaN;
        const number = typeof value === "number" ? value : spelt;
        if (!Number.isInteger(number)) throw mustBe(node, "a whole number");
        if (number < min || number > max) throw mustBe(node, `from ${min} to ${max}`);
        return number;
      },
    }),

  /** One of the given words. */
  choice: <const C extends string>(...choices: C[]): Key<C> =>
    new Key({
      type: choices.join(", "),
      schema: { anyOf: [{ enum: choices }, { type: "string", pattern: "\\{[{%]" }] },
      read(node) {
        const wanted = choices.join(", ").replace(/, (?!.*,)/, " or ");
        const { text } = scalar(node, wanted);
        const choice = choices.find((candidate) => candidate === text);
        if (choice !== undefined) return choice;
        // The message lists the choices, so without a near one the key's description is the hint.
        const meant = nearest(text, choices);
        throw mustBe(node, wanted, meant && `did you mean "${meant}"?`);
      },
    }),

  /**
   * A list of values of one type. A single value counts as a list of one, and empty items are
   * dropped. A template that gives a list, as the value or as an item, stands for its items.
   */
  list: <T>({ shape }: Key<T>): Key<readonly T[]> =>
    new Key({
      type: `list of ${shape.type === "text" ? "text" : `${shape.type}s`}`,
      schema: { anyOf: [{ type: "array", items: shape.schema }, shape.schema] },
      role: shape.role,
      read: (node, reading) =>
        (node.kind === "list" ? node.items : [node])
          .flatMap((item) => itemsOf(item, reading, shape.role !== "body"))
          .filter((item) => item.kind !== "scalar" || (item.text !== "" && !item.broken))
          .map((item) => shape.read(item, reading)),
    }),

  /** Arguments for a command: one string, split at spaces outside quotes, or a list. */
  words: (): Key<readonly string[]> =>
    new Key({
      type: "arguments",
      schema: { type: ["string", "array"] },
      read(node, reading) {
        const isList = node.kind === "list" || itemsOf(node, reading)[0] !== node;
        const { shape } = isList ? key.list(key.text()) : key.text().map(splitWords);
        return shape.read(node, reading);
      },
    }),

  /** A mapping of any YAML values. */
  mapping: (): Key<Readonly<Record<string, Data>>> =>
    new Key({
      type: "mapping",
      schema: { type: "object" },
      read(node, reading) {
        if (node.kind !== "mapping") throw mustBe(node, "a mapping");
        reading.mention({ is: "data" }, "", node);
        return toData(node) as Record<string, Data>;
      },
    }),
};
