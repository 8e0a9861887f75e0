import { History } from "../cache/history.js";
import type { Recipe } from "../cache/recipe.js";
import type { Host } from "../host/host.js";
import type { Chroot, ChrootParts } from "./chroot/chroot.js";
import { Guard } from "./identity/guard.js";
import { environmentInputs } from "./chroot/package-environment.js";

/** Connects one system to the cache. */
export class StepCache {
  private followed?: History;

  constructor(private readonly parts: ChrootParts & { readonly chroot: Chroot }) {}

  /** The cache's record of this system's files. Undefined if the build uses no cache. */
  async history(): Promise<History | undefined> {
    const { tree, files, chroot } = this.parts;
    const cache = await this.parts.cache();
    if (!cache) return undefined;
    const system = { tree, files, run: (command: readonly string[]) => chroot.run(command) };
    this.followed ??= new History(cache, tree, (recipe) => Guard.before(system, recipe));
    return this.followed;
  }

  /** Does `work`, unless the cache has its result. */
  async perform(recipe: Recipe, work: () => Promise<unknown>): Promise<void> {
    const { host, network, resolver, emulators } = this.parts;
    const lock = this.parts.lock?.build;
    // An entry does not say what its step installed, so a lock is written only from real work.
    const mustRun = recipe.asked === false || lock?.recording;
    const history = mustRun ? undefined : await this.history();
    if (!history) {
      await work();
      return;
    }
    // The host's name servers belong in no key and no entry.
    const wasLent = await resolver.isLent();
    await resolver.takeBack();
    const common = {
      ...(lock && { "the lock": lock.digest }),
      "an --apt-option": network.aptOptions,
      ...(emulators.emulateAll && { "--emulate-all": true }),
      ...(await environmentInputs(host)),
    };
    await history.perform({ ...recipe, common }, async () => {
      if (wasLent) await resolver.lend();
      await work();
      await resolver.takeBack();
    });
    if (wasLent) await resolver.lendFromNowOn();
  }
}

/**
 * Turns the cache off for a recipe if `text`, which the work may write into the image, holds a
 * password, unless the spec has chosen for itself. Part of a longer word does not count.
 */
export function unlessSecret(host: Host, recipe: Recipe, text: string): Recipe {
  if (recipe.asked !== undefined) return recipe;
  const inLongerWord = (secret: string): RegExp =>
    new RegExp(`[\\w./+-]${secret}|${secret}[\\w./+-]`, "g");
  const rest = host.knownSecrets
    .filter((secret) => /^[a-z]+$/i.test(secret))
    .reduce((remaining, word) => remaining.replace(inLongerWord(word), "-"), text);
  if (!host.isSecret(rest)) return recipe;
  host.info(`${recipe.title}: not cached, since it uses a password`);
  return { ...recipe, asked: false };
}
