/** All that some work depends on, apart from the tree that it starts from. */
export interface Recipe {
  /** What to call it in messages and in `cache list`. */
  readonly title: string;
  /** A version of the work itself. Raise it whenever your code starts to give other results. */
  readonly version?: number | string;
  /**
   * The values that the work depends on. Each is named in the words that are to explain a miss,
   * such as "the package list".
   */
  readonly inputs: Readonly<Record<string, unknown>>;
  /** The files or directories of the host that the work reads. */
  readonly files?: readonly string[];
  /**
   * What the spec said. True allows keys, passwords and the contents of encrypted volumes into the
   * cache; with false the work is always done.
   */
  readonly asked?: boolean;
  /** @internal Inputs that all steps share, such as the environment. */
  readonly common?: Readonly<Record<string, unknown>>;
  /** @internal The result is known to be the same with an empty EFI system partition as without. */
  readonly ignoresEsp?: boolean;
  /**
   * @internal For a run of apt-get: returns a digest of what it would do with today's package lists,
   * or undefined if that cannot be told. It is called at most once.
   */
  readonly choose?: () => Promise<string | undefined>;
  /** @internal Is called after the work, and says why its result must not be kept, if it must not. */
  readonly obstacle?: () => Promise<string | undefined>;
  /** @internal Later steps depend on the files that this work changed, and not on its entry. */
  readonly countsAsEdits?: boolean;
}

/**
 * The recipe of a script. Every key has the environment, less a terminal's and a CI run's own
 * variables. A script sees those too, so the ones that it names are added here.
 */
export function scriptRecipe(title: string, script: string, asked: boolean): Recipe {
  const named = [...script.matchAll(/\$\{?(\w+)/g)].map(([, name = ""]) => process.env[name]);
  return {
    title,
    asked,
    inputs: { "the script": script, "a variable that the script names": named },
  };
}
