import { BuildError } from "../report/errors.js";
import type { Fields } from "./contents.js";

export const DAMAGE_HINT = "restore the lock from version control, or renew it with --update-lock";

interface Line {
  readonly text: string;
  readonly number: number;
}

/** One stanza of a lock. It checks each value that it gives out, and its errors name the line. */
export class Stanza {
  /** The first of a field's lines is the text after its colon. */
  private readonly fields = new Map<string, Line[]>();

  private constructor(
    private readonly file: string,
    readonly line: number,
  ) {}

  static split(text: string, file: string): Stanza[] {
    const stanzas: Stanza[] = [];
    let [current, field]: [Stanza?, Line[]?] = [];
    for (const [index, line] of text.split(/\r?\n/).entries()) {
      const number = index + 1;
      if (line.startsWith("#")) continue;
      if (line.trim() === "") {
        current = field = undefined;
        continue;
      }
      if (!current) stanzas.push((current = new Stanza(file, number)));
      if (/\p{Cc}/u.test(line)) throw current.error("this line has a control character", number);
      const [, name, value = line] = /^(\w[\w-]*):(.*)/.exec(line) ?? [];
      if (name) {
        if (current.has(name)) throw current.error(`"${name}" is given twice`, number);
        current.fields.set(name, (field = []));
      }
      if (!field || !(name ?? line.startsWith(" ")))
        throw current.error('this line is not of the form "Name: value"', number);
      field.push({ text: value.trim(), number });
    }
    return stanzas;
  }

  /** The name of the first field, which says what the stanza describes. */
  get kind(): string {
    return [...this.fields.keys()][0] ?? "";
  }

  has(name: string): boolean {
    return this.fields.has(name);
  }

  /** A required field of one line. `wanted` says in words what `pattern` takes. */
  value(name: string, pattern: RegExp, wanted: string): string {
    const [first, second] = this.lines(name, pattern, wanted);
    if (!first) throw this.error(`"${name}" is missing`);
    if (second) throw this.error(`"${name}" must be on one line`, second.number);
    return first.text;
  }

  lines(name: string, pattern: RegExp, wanted: string): Line[] {
    const lines = (this.fields.get(name) ?? []).filter(({ text }) => text !== "");
    const bad = lines.find(({ text }) => !pattern.test(text));
    if (bad) throw this.error(`"${name}" must be ${wanted}`, bad.number);
    return lines;
  }

  /** Those of the fields `optional` that it has. Throws if it has one that is in neither list. */
  rest(taken: readonly string[], optional: readonly string[] = []): Fields {
    for (const [name, [first]] of this.fields)
      if (!taken.includes(name) && !optional.includes(name))
        throw this.error(`the field "${name}" is unknown here`, first?.number);
    const present = optional.filter((name) => this.has(name));
    return Object.fromEntries(present.map((name) => [name, this.value(name, /./, "text")]));
  }

  error(message: string, line = this.line): BuildError {
    return new BuildError(`${this.file}:${line}: ${message}`, { hint: DAMAGE_HINT });
  }
}
