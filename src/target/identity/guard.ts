import type { IdentityGuard, Review } from "../../cache/identity.js";
import { ofType, shown, type Listing } from "../../cache/tree/listing.js";
import type { Renewal } from "../../cache/store/manifest.js";
import type { Recipe } from "../../cache/recipe.js";
import { search } from "../../cache/tree/traces.js";
import type { Tree } from "../../cache/tree/tree.js";
import type { ImageFiles } from "../../files/files.js";
import { LOAN_MARK } from "../chroot/resolver.js";
import { keyExcerpts, renewableKeys, renewKeys } from "./host-keys.js";
import { filesWithHashes, filesWithSecrets, privateFiles } from "./private-files.js";
import { notShipped } from "./shipped.js";
import { fillTemplates, makeTemplate, readValues, type Value } from "./templates.js";

interface System {
  readonly tree: Tree;
  readonly files: ImageFiles;
  /** Runs a command inside the system. */
  readonly run: (command: readonly string[]) => Promise<unknown>;
}

/** Keeps ids, keys and password hashes out of one step's entry, and puts them back on a hit. */
export class Guard implements IdentityGuard {
  private constructor(
    private readonly system: System,
    private readonly recipe: Recipe,
    /** What the system had before the step. */
    private readonly earlier: { values: readonly Value[]; keys: readonly string[] },
  ) {}

  static async before(system: System, recipe: Recipe): Promise<Guard> {
    const keys = [...(await keyExcerpts(system.files)).keys()];
    return new Guard(system, recipe, { values: await readValues(system.files), keys });
  }

  async review(written: readonly string[], listing: Listing): Promise<Review> {
    const { tree, files } = this.system;
    const refusal = (obstacle: string): Review => ({ renewals: [], identifiers: [], obstacle });
    const all = await readValues(files);
    const excerpts = await keyExcerpts(files);
    const sensitive = [...new Set([...all.map(({ path }) => path), ...excerpts.keys()])];
    // What a package ships is the same for everyone, and stays as it is.
    const own = await notShipped(tree, files, ofType(listing, "f", sensitive));
    const values = all.filter(({ path }) => own.includes(path));

    const isNew = ({ text }: Value): boolean =>
      !this.earlier.values.some((value) => value.text === text);
    const invented = values.filter((value) => written.includes(value.path) && isNew(value));
    const hash = invented.find(({ isHash }) => isHash);
    if (hash) return refusal(`${hash.path} holds a new password hash`);
    const chosen = await this.firstChosen(invented, written, listing);
    if (chosen) return refusal(`${chosen.path} holds an id that may not be random`);

    const renewals: Renewal[] = renewableKeys(written)
      .filter((path) => own.includes(path) && !this.earlier.keys.includes(path))
      .map((path) => ({ path }));
    for (const path of written.filter((name) => values.some((value) => value.path === name))) {
      const template = await makeTemplate(files, path, {
        own: values.filter((value) => value.path === path),
        earlier: this.earlier.values,
        invented: invented.map(({ text }) => text),
      });
      renewals.push(template);
    }

    const stored = written.filter((path) => !renewals.some((renewal) => renewal.path === path));
    const obstacle = await this.findSecret(stored, listing);
    // With "cache: true", the keys that a step makes itself may be kept.
    const isAllowed = (path: string): boolean =>
      Boolean(this.recipe.asked) && stored.includes(path);
    const identifiers = [
      ...values.map(({ text }) => text),
      ...own.flatMap((path) => (isAllowed(path) ? [] : (excerpts.get(path) ?? []))),
      LOAN_MARK,
    ];
    return { renewals, identifiers, obstacle };
  }

  async renew(renewals: readonly Renewal[]): Promise<void> {
    const { files, run } = this.system;
    await fillTemplates(files, renewals, this.earlier.values);
    const keys = renewals.filter(({ template }) => !template).map(({ path }) => path);
    await renewKeys(files, keys, run);
  }

  /** The first of these new ids that the step may have been told to use, and so cannot be renewed. */
  private async firstChosen(
    ids: readonly Value[],
    written: readonly string[],
    listing: Listing,
  ): Promise<Value | undefined> {
    if (ids.length === 0 || !written.includes("/var/lib/dpkg/status")) return ids[0];
    const inputs = JSON.stringify([this.recipe.inputs, process.env]);
    // The step's own files are searched later, with all other identifiers.
    const isWritten = new Set(written);
    const older = ofType(listing, "f", listing.keys()).filter((path) => !isWritten.has(path));
    const texts = ids.map(({ text }) => text);
    const [source] = await search(this.system.tree, older, texts, ["--fixed-strings", "-I"]);
    return source ? ids[0] : ids.find(({ text }) => inputs.includes(text));
  }

  /** Says which of these files, if any, must not go into an entry. */
  private async findSecret(
    stored: readonly string[],
    listing: Listing,
  ): Promise<string | undefined> {
    const { tree, files } = this.system;
    const first = async (paths: Promise<string[]>): Promise<string | undefined> => {
      const [path] = await notShipped(tree, files, await paths);
      return path && shown(path);
    };
    const hashed = await first(filesWithHashes(tree, stored));
    if (hashed) return `${hashed} holds a password hash`;
    if (this.recipe.asked) return undefined;
    const closed = await first(privateFiles(tree, listing, stored));
    if (closed) return `${closed} is new and private; "cache: true" allows it`;
    const telling = await first(filesWithSecrets(tree, stored));
    return telling && `${telling} holds one of the build's secrets`;
  }
}
