import type { Recipe } from "../../cache/recipe.js";
import { localPaths } from "./local-inputs.js";

/** What every change to the installed packages takes. */
export interface AptOptions {
  /** Install recommended packages too. It is on by default. */
  readonly recommends?: boolean;
  /** Remove the downloaded packages from the image afterwards. */
  readonly clean?: boolean;
  /**
   * `false` never uses the cache. `true` uses it even for an encrypted volume, or a result with
   * private files.
   */
  readonly cache?: boolean;
  /** Answers to debconf's questions, as debconf-set-selections reads them. They are set first. */
  readonly preseed?: string;
}

/** How `Apt.install` installs. */
export interface InstallOptions extends AptOptions {
  /** Package files on the host to install too. They do not stay in the image. */
  readonly debs?: readonly string[];
}

/** One run of apt-get that changes the installed packages. */
export interface AptRequest extends InstallOptions {
  readonly action: "install" | "remove" | "purge" | "upgrade" | "autoremove";
  readonly packages: readonly string[];
}

/** The arguments of apt-get. */
export function commandOf({
  action,
  packages,
  recommends = true,
  debs = [],
}: AptRequest): string[] {
  // Plain "upgrade" would hold back a new kernel, which is a package of another name.
  const upgrade = packages.length > 0 ? ["install", "--only-upgrade"] : ["dist-upgrade"];
  return [
    ...(action === "upgrade" ? upgrade : [action]),
    "--yes",
    // apt downgrades only what a pin, a version or a file asks for.
    "--allow-downgrades",
    ...(recommends ? [] : ["--no-install-recommends"]),
    // A file may differ from the installed package of the same version.
    ...(debs.length > 0 ? ["--reinstall"] : []),
    ...packages,
    ...localPaths(debs),
  ];
}

/** The sources are part of the tree, so the recipe need not name them. */
export function recipeOf(request: AptRequest): Recipe {
  const { action, packages, recommends = true, clean = true, preseed, debs, cache } = request;
  return {
    title: `apt-get ${action}`,
    inputs: {
      "the package list": packages,
      "an option": [recommends, clean],
      ...(preseed && { "an answer for debconf": preseed }),
      ...(debs?.length && { "the list of package files": debs }),
    },
    files: debs,
    asked: cache,
  };
}
