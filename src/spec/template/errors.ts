/** A mistake in a template. */
export class TemplateError extends Error {
  constructor(
    message: string,
    /** Counted from 0, within the template. */
    public line?: number,
  ) {
    super(message);
  }
}

/** Stops the template. Unlike `throw`, it can end an expression. */
export function fail(message: string, line?: number): never {
  throw new TemplateError(message, line);
}

/** Refuses what Jinja2 can do, where the result here would not be the same. */
export function unsupported(what: string, line?: number): never {
  return fail(`unlike in Jinja2, ${what} is not supported`, line);
}
