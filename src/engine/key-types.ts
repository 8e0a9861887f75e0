import { splitWords } from "../host/shell.js";
import { didYouMean } from "../report/suggest.js";
import { describeNode, toData, type Data, type Scalar, type SpecNode } from "../spec/node.js";
import { Key, ValueError, type KeyShape, type Role } from "./key.js";
import { parseMode, parseSize } from "./numbers.js";

const TEXT_SCHEMA = { type: ["string", "number", "boolean"] };

function wrong(node: SpecNode, wanted: string, hint?: string): ValueError {
  return new ValueError(node, `must be ${wanted}, not ${describeNode(node)}`, hint);
}

function scalar(node: SpecNode, wanted: string): Scalar {
  if (node.kind === "scalar" && !node.text.includes("\0")) return node;
  if (node.kind === "scalar") throw new ValueError(node, "must not hold a NUL character");
  throw wrong(
    node,
    wanted,
    node.kind === "mapping" ? 'quote a value that contains ": "' : undefined,
  );
}

/** A number or `yes` where text is meant is taken as it was written. */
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

function modeKey(isUmask: boolean): Key<number> {
  const show = (mode: number): string => `0${mode.toString(8).padStart(3, "0")}`;
  return new Key({
    type: "mode",
    schema: { type: ["integer", "string"] },
    show,
    read(node, reading) {
      const written = scalar(node, "a mode");
      const parsed = parseMode(written, isUmask);
      if (!parsed) throw wrong(node, `an octal mode such as ${isUmask ? "0022" : "0644"}`);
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

/** The types of value that a step's keys can take. */
export const key = {
  text: (): Key<string> => textKey("text", undefined, { mayBeEmpty: true }),
  /** Text that cannot be left empty. */
  name: (): Key<string> =>
    new Key({
      type: "text",
      schema: TEXT_SCHEMA,
      read(node) {
        const { text } = scalar(node, "text");
        if (text.trim() === "") throw new ValueError(node, "must not be empty");
        return text;
      },
    }),
  /** A script or a file's contents. It is kept out of the log. */
  body: (): Key<string> => textKey("text", { is: "body" }, { mayBeEmpty: true }),
  /** It is masked wherever it would be shown. */
  secret: (): Key<string> => textKey("text", { is: "secret" }),

  /** The tag of a volume that an earlier step defined. `mounts`: this step mounts it. */
  tag: (options: { mounts?: boolean } = {}): Key<string> =>
    textKey("tag", { is: "tag", ...options }),
  mountedTag: (): Key<string> => textKey("tag", { is: "tag", mustBeMounted: true }),
  /** A tag that this step defines. */
  newTag: (options: { mounted?: boolean } = {}): Key<string> =>
    textKey("tag", { is: "new-tag", ...options }),

  /** A path in the image, whose root an earlier step must have mounted. */
  imagePath: (): Key<string> => textKey("path", { is: "image-path" }),
  /** A file on the host that the step reads. The preflight looks for it. */
  hostFile: (): Key<string> => textKey("path", { is: "host-file" }),
  hostDirectory: (): Key<string> => textKey("path", { is: "host-directory" }),
  /** A file on the host that the step replaces. */
  outputFile: (): Key<string> => textKey("path", { is: "output" }),

  /** An image file or a block device: one that an earlier step made, or that exists. */
  disk: (): Key<string> => textKey("path", { is: "disk" }),

  mode: (): Key<number> => modeKey(false),
  umask: (): Key<number> => modeKey(true),

  /** Bytes, written as `4G` or `1500M`. */
  size: (): Key<number> =>
    new Key({
      type: "size",
      schema: { type: ["integer", "string"] },
      read(node) {
        const size = parseSize(scalar(node, "a size").text);
        if (!size) throw wrong(node, "a size such as 4G or 1500M");
        return size;
      },
    }),

  /** A template always gives text, so text that spells a value is accepted too. */
  boolean: (): Key<boolean> =>
    new Key({
      type: "boolean",
      schema: { type: ["boolean", "string"] },
      read(node) {
        const { text } = scalar(node, "true or false");
        if (/^(true|yes|y|on|1)$/i.test(text)) return true;
        if (/^(false|no|n|off|0)$/i.test(text)) return false;
        throw wrong(node, "true or false");
      },
    }),

  integer: ({ min = 0, max = 2 ** 32 - 2 } = {}): Key<number> =>
    new Key({
      type: "integer",
      schema: { type: ["integer", "string"], minimum: min, maximum: max },
      read(node) {
        const { text, value } = scalar(node, "a whole number");
        const number =
          typeof value === "number" ? value : /^-?\d+$/.test(text) ? Number(text) : NaN;
        if (!Number.isInteger(number)) throw wrong(node, "a whole number");
        if (number < min || number > max) throw wrong(node, `from ${min} to ${max}`);
        return number;
      },
    }),

  choice: <const C extends string>(...choices: C[]): Key<C> =>
    new Key({
      type: choices.join(", "),
      schema: { anyOf: [{ enum: choices }, { type: "string", pattern: "\\{[{%]" }] },
      read(node) {
        const wanted = choices.join(", ").replace(/, (?!.*,)/, " or ");
        const { text } = scalar(node, wanted);
        const choice = choices.find((candidate) => candidate === text);
        if (choice === undefined)
          throw wrong(node, wanted, didYouMean(text, choices, "choose from"));
        return choice;
      },
    }),

  /** A single value stands for a list of one. Items that render to nothing are dropped. */
  list: <T>({ shape }: Key<T>): Key<readonly T[]> =>
    new Key({
      type: `list of ${shape.type === "text" ? "text" : `${shape.type}s`}`,
      schema: { anyOf: [{ type: "array", items: shape.schema }, shape.schema] },
      role: shape.role,
      read: (node, reading) =>
        (node.kind === "list" ? node.items : [node])
          .filter((item) => item.kind !== "scalar" || (item.text !== "" && !item.broken))
          .map((item) => shape.read(item, reading)),
    }),

  /** Arguments for a command: one string, split at spaces outside quotes, or a list. */
  words: (): Key<readonly string[]> =>
    new Key({
      type: "arguments",
      schema: { type: ["string", "array"] },
      read: (node, reading) =>
        (node.kind === "list" ? key.list(key.text()) : key.text().map(splitWords)).shape.read(
          node,
          reading,
        ),
    }),

  /** A mapping of any YAML values. */
  mapping: (): Key<Readonly<Record<string, Data>>> =>
    new Key({
      type: "mapping",
      schema: { type: "object" },
      read(node, reading) {
        if (node.kind !== "mapping") throw wrong(node, "a mapping");
        reading.mention({ is: "data" }, "", node);
        return toData(node) as Record<string, Data>;
      },
    }),
};
