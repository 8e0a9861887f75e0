import { readdir } from "node:fs/promises";
import { extname, resolve } from "node:path";
import { BuildError, SpecError, toProblem } from "../report/errors.js";
import { FIRST_RELEASE_STEPS } from "./first-release.js";
import { PluginLoader } from "./plugins.js";
import { namesOf } from "./spellings.js";
import type { Step } from "./step.js";

/** The steps that a spec may use. */
export class Registry {
  readonly steps: Step[] = [];
  private readonly bySpelling = new Map<string, { step: Step; origin: string }>();
  private readonly builtIn = new Set<Step>();
  private readonly files = new Map<Step, string>();
  private readonly loader = new PluginLoader();

  /** The built-in steps, followed by `extra` and by those of the named plugins. */
  static async load(
    extra: readonly Step[] = [],
    plugins: readonly string[] = [],
  ): Promise<Registry> {
    const registry = new Registry();
    const directory = new URL("../../plugins/", import.meta.url);
    const file = `step${extname(import.meta.url)}`;
    const folders = (await readdir(directory)).filter((name) => /^[a-z][\w-]*$/.test(name));
    const modules = await Promise.all(
      folders
        .sort()
        .map(
          (name) =>
            import(new URL(`${name}/${file}`, directory).href) as Promise<{ default: Step }>,
        ),
    );
    for (const module of modules) registry.add(module.default, "vmdb2-ts itself");
    for (const step of registry.steps) registry.builtIn.add(step);
    try {
      for (const step of extra) registry.add(step, "the calling program");
      for (const name of plugins) await registry.addPlugin(name, ["."]);
    } catch (error) {
      throw new SpecError([toProblem(error)]);
    }
    return registry;
  }

  /** Adds a plugin's steps. The plugin is looked for from each directory of `places` in turn. */
  async addPlugin(name: string, places: readonly string[]): Promise<void> {
    const directories = places.map((place) => resolve(place));
    for (const { step, file } of await this.loader.load(name, directories)) {
      this.add(step, `the plugin ${file}`);
      this.files.set(step, file);
    }
  }

  /** The file of the plugin that defines a step. */
  pluginOf(step: Step): string | undefined {
    return this.files.get(step);
  }

  private add(step: Step, origin: string): void {
    for (const name of namesOf(step)) {
      const taken = this.bySpelling.get(name);
      if (taken && this.givesWay(taken.step)) this.remove(taken.step);
      else if (taken)
        throw new BuildError(
          `${origin} defines the step "${name}", which ${taken.origin} already defines`,
          { hint: "give it another name" },
        );
      this.bySpelling.set(name, { step, origin });
    }
    this.steps.push(step);
  }

  private remove(step: Step): void {
    for (const name of namesOf(step)) this.bySpelling.delete(name);
    this.steps.splice(this.steps.indexOf(step), 1);
  }

  isBuiltIn(step: Step): boolean {
    return this.builtIn.has(step);
  }

  /** Whether this is a built-in step that users' specs and plugins may be older than. */
  givesWay(step: Step): boolean {
    return this.isBuiltIn(step) && !FIRST_RELEASE_STEPS.has(step.name);
  }

  find(name: string): Step | undefined {
    return this.bySpelling.get(name)?.step;
  }

  get names(): string[] {
    return this.steps.map(({ name }) => name);
  }
}
