import type { Environment } from "./environment.js";

/** Removes the caller's variables that would change how our Perl programs read and write bytes. */
export const PLAIN_PERL: Environment = {
  PERL5OPT: undefined,
  PERL_UNICODE: undefined,
  PERLIO: undefined,
};
