import type { Problem } from "./errors.js";
import type { Listener } from "./events.js";

const MASK = "***";
const SECRET_NAME =
  /pass(word|wd|phrase)?($|[^a-z])|secret|token|psk|credential|(api|private|access).?key/i;
/** Names such as PASSWORD_FILE hold where a secret is, not the secret. */
const POINTER_NAME = /[_-](file|path|dir|cmd|url)$|askpass/i;
/** Masking a shorter guess would garble ordinary output, and so give the secret away. */
const SHORTEST_GUESS = 5;

/** Ways of writing a secret that can be recognised without knowing it. */
const SHAPES: readonly (readonly [RegExp, string])[] = [
  [/(:\/\/[^\s/:@]{0,200}:)[^\s/@]{1,500}@/g, `$1${MASK}@`],
  [/^([^:\n]{0,200}:).*?(["']?\s*\|[^|\n]{0,200}\bchpasswd)/gm, `$1${MASK}$2`],
  [/(\bchpasswd\b[^<\n]{0,200}<<<[^:\n]{0,200}:).*/g, `$1${MASK}`],
  [/\$(?:[156y]|2[aby])\$[\w./$=]{20,}/g, MASK],
  [/((?:password|passphrase|secret|token|psk)["']?(?:\s?=\s?))(?![$*])[^\s,}]+/gi, `$1${MASK}`],
];
const YAML_SECRET =
  /((?:pass(?:word|wd|phrase)?|secret|token|psk|key-cmd)[\w-]{0,20}["']?\s*:\s*)\S.*/gi;
const PRIVATE_KEY =
  /-----BEGIN [A-Z ]*PRIVATE KEY-----[^]*?(?:-----END [A-Z ]*PRIVATE KEY-----|$)/g;

/** Keeps passwords and keys out of everything that a person or a log sees. */
export class Secrets {
  private readonly values = new Set<string>();

  add(secret: string): void {
    for (const line of secret.split("\n")) if (line.trim()) this.values.add(line);
  }

  /** Adds the values whose names say that they are secret. */
  addNamed(values: Readonly<Record<string, unknown>>): void {
    for (const [name, value] of Object.entries(values)) {
      if (typeof value === "object" && value !== null) this.addNamed({ ...value });
      const secret = SECRET_NAME.test(name) && !POINTER_NAME.test(name);
      if (secret && typeof value === "string" && value.length >= SHORTEST_GUESS) this.add(value);
    }
  }

  mask(text: string): string {
    let masked = text;
    // Longest first, since one secret may contain another.
    for (const secret of [...this.values].sort((a, b) => b.length - a.length)) {
      masked = masked.replaceAll(secret, MASK);
    }
    if (!/:\/\/|pass|secret|token|psk|\$|PRIVATE/i.test(masked)) return masked;
    for (const [shape, replacement] of SHAPES) masked = masked.replace(shape, replacement);
    return masked.replace(PRIVATE_KEY, MASK);
  }

  /** For the spec's own text, where `password: x` may be a step that was never understood. */
  maskSource(text: string): string {
    return this.mask(text).replace(YAML_SECRET, `$1${MASK}`);
  }

  maskProblem(problem: Problem): Problem {
    return {
      ...problem,
      message: this.mask(problem.message),
      hint: problem.hint && this.mask(problem.hint),
      excerpt: problem.excerpt && this.maskSource(problem.excerpt),
      output: problem.output?.map((line) => this.mask(line)),
    };
  }
}

/** A listener that masks each event before `listener` sees it. */
export function maskEvents(secrets: Secrets, listener: Listener): Listener {
  return (event) => {
    switch (event.type) {
      case "command":
        return listener({ ...event, command: secrets.mask(event.command) });
      case "output":
        return listener({ ...event, lines: secrets.mask(event.lines.join("\n")).split("\n") });
      case "print":
        return listener({ ...event, text: secrets.mask(event.text) });
      case "info":
        return listener({ ...event, message: secrets.mask(event.message) });
      case "problem":
        return listener({ ...event, problem: secrets.maskProblem(event.problem) });
      default:
        return listener(event);
    }
  };
}
