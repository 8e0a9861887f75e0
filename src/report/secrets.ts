import type { Problem } from "./errors.js";
import type { Listener } from "./events.js";
import { isSwitch, secretValues } from "./secret-names.js";
import { keyContinuations, MASK, maskShapes } from "./secret-shapes.js";
import { maskSecretKeys } from "./secret-source.js";

/**
 * A value that only its name marks as secret is masked from this length up. Masking a shorter one
 * would garble ordinary output, and so give it away.
 */
const SHORTEST_GUESS = 5;
/** A secret that a message has cut short is recognised by this many of its first characters. */
const SHORTEST_PREFIX = 8;

/** Keeps passwords and keys out of everything that a person or a log sees. */
export class Secrets {
  private readonly values = new Set<string>();
  /** The secrets in each spelling, longest first, since one secret may contain another. */
  private spellings?: string[];

  /** Masks this text from now on. Each of its lines is masked separately. */
  add(secret: string): void {
    for (const line of secret.split("\n")) if (line.trim()) this.values.add(line);
    this.spellings = undefined;
  }

  /** Adds the values whose names say that they are secret, with all that is nested in them. */
  addNamed(values: Readonly<Record<string, unknown>>): void {
    const lines = secretValues(values).flatMap((value) => value.split("\n"));
    for (const line of lines.map((text) => text.trim()))
      if (line.length >= SHORTEST_GUESS && !isSwitch(line)) this.add(line);
  }

  /** The secrets that have been added. */
  get known(): string[] {
    return [...this.values];
  }

  /** Replaces with `***` the known secrets, and text that looks like one, such as a private key. */
  mask(text: string): string {
    let masked = text;
    this.spellings ??= [...new Set(this.known.flatMap(spellingsOf))].sort(
      (a, b) => b.length - a.length,
    );
    for (const secret of this.spellings) masked = masked.replaceAll(secret, MASK);
    return maskShapes(masked);
  }

  /** Like `mask`, for text from a spec: it also masks the values of keys such as `password:`. */
  maskSource(text: string): string {
    return maskSecretKeys(this.mask(text));
  }

  /** A copy of the problem with its message, hint, excerpt and output masked. */
  maskProblem(problem: Problem): Problem {
    return {
      ...problem,
      message: this.maskQuotations(this.maskTruncated(this.mask(problem.message))),
      hint: problem.hint && this.mask(problem.hint),
      excerpt: problem.excerpt && this.maskTruncated(this.maskSource(problem.excerpt)),
      output: problem.output && this.maskLines(problem.output),
    };
  }

  /** Masks several lines as one text, since a private key spans lines. */
  maskLines(lines: readonly string[]): string[] {
    return lines.length === 0 ? [] : this.mask(lines.join("\n")).split("\n");
  }

  /** A message may quote a piece of the spec that was not understood, such as "password:x". */
  private maskQuotations(message: string): string {
    return message.replace(/(?<=, not ").*(?="$)/, maskSecretKeys);
  }

  /** Masks the start of a secret that is cut off by "..." or by the end of the text. */
  private maskTruncated(text: string): string {
    let masked = text;
    for (const secret of this.values) {
      const start = masked.lastIndexOf(secret.slice(0, SHORTEST_PREFIX));
      if (start < 0) continue;
      const [piece = ""] = masked.slice(start).split("...", 1);
      if (secret.startsWith(piece))
        masked = masked.slice(0, start) + MASK + masked.slice(start + piece.length);
    }
    return masked;
  }
}

/** A secret as it is, and as it looks inside JSON, a quoted shell word or a URL. */
function spellingsOf(secret: string): string[] {
  return [
    secret,
    JSON.stringify(secret).slice(1, -1),
    secret.replaceAll("'", "'\\''"),
    secret.replaceAll("'", `'"'"'`),
    encodeURIComponent(Buffer.from(secret).toString()),
  ];
}

/** A listener that masks each event before `listener` sees it. */
export function maskEvents(secrets: Secrets, listener: Listener): Listener {
  const maskKeyData = keyContinuations();
  return (event) => {
    switch (event.type) {
      case "command":
        return listener({ ...event, command: secrets.mask(event.command) });
      case "output":
        return listener({ ...event, lines: secrets.maskLines(maskKeyData(event.lines)) });
      case "progress":
      case "teardown":
        return listener({ ...event, label: secrets.mask(event.label) });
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
