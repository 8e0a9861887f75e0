import type { Context, Root } from "vmdb2-ts";
import { sourcesFile } from "./indexes.js";

export function keyringFile(name: string): string {
  return `/etc/apt/keyrings/${name}.gpg`;
}

/**
 * A vendor's package may add its own repository again, and apt stops if two entries for one
 * repository name different keyrings. The package would write its entry anew at each upgrade, so
 * it is ours that changes.
 */
export function yieldToPackages(root: Root, name: string, { host, during }: Context): void {
  const { apt, files } = root;
  const ours = keyringFile(name);
  const mend = async (): Promise<void> => {
    const pair = /option Signed-By .*: (\/\S+) != (\/\S+)$/
      .exec((await apt.sourcesFault()) ?? "")
      ?.slice(1);
    const theirs = pair?.includes(ours) ? pair.find((path) => path !== ours) : undefined;
    const text = await files.read(sourcesFile(name));
    if (theirs === undefined || !text?.includes(ours) || !(await files.exists(theirs))) return;
    await files.write(
      sourcesFile(name),
      text.replace(ours, () => theirs),
    );
    host.warn(
      `the source "${name}" is listed twice, so both entries now have "Signed-By: ${theirs}"`,
      `a package has added it again; remove ${sourcesFile(name)} after the install, unless it offers more`,
    );
  };
  apt.beforeUpdate(mend);
  during("packages", mend);
}
