/** All that some work depends on, apart from the tree that it starts from. */
export interface Recipe {
  /** What to call it in messages and in `cache list`. */
  readonly title: string;
  /** Raise it when the work starts to give other results. */
  readonly version?: number | string;
  /** Each goes under the words that explain a miss: "the package list". */
  readonly inputs: Readonly<Record<string, unknown>>;
  /** Files or directories on the host. */
  readonly files?: readonly string[];
  /**
   * What the spec said. True allows keys, passwords and the contents of encrypted volumes into the
   * cache; with false the work is always done.
   */
  readonly asked?: boolean;
}

/** The recipe of a script: its text, and the variables of the environment that it names. */
export function scriptRecipe(title: string, script: string, asked: boolean): Recipe {
  const named = [...script.matchAll(/\$\{?(\w+)/g)].map(([, name = ""]) => process.env[name]);
  return {
    title,
    asked,
    inputs: { "the script": script, "a variable that the script names": named },
  };
}
