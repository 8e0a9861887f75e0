import { readdir } from "node:fs/promises";
import { extname } from "node:path";
import { usageError } from "../report/errors.js";
import type { Step } from "./step.js";

/** The steps that a spec may use. */
export class Registry {
  readonly steps: Step[] = [];
  private readonly bySpelling = new Map<string, { step: Step; origin: string }>();

  /** The built-in steps, followed by `extra`. */
  static async load(extra: readonly Step[] = []): Promise<Registry> {
    const registry = new Registry();
    const directory = new URL("../../plugins/", import.meta.url);
    const suffix = extname(import.meta.url);
    const files = (await readdir(directory)).filter(
      (name) => name.endsWith(suffix) && !name.endsWith(".d.ts"),
    );
    const modules = await Promise.all(
      files
        .sort()
        .map((name) => import(new URL(name, directory).href) as Promise<{ default: Step }>),
    );
    for (const module of modules) registry.add(module.default, "vmdb2-ts itself");
    for (const step of extra) registry.add(step, "the calling program");
    return registry;
  }

  add(step: Step, origin: string): void {
    for (const name of step.keys[step.name]?.spellings(step.name) ?? []) {
      const taken = this.bySpelling.get(name);
      if (taken)
        throw usageError(
          `${origin} defines the step "${name}", which ${taken.origin} already defines`,
          "give it another name",
        );
      this.bySpelling.set(name, { step, origin });
    }
    this.steps.push(step);
  }

  find(name: string): Step | undefined {
    return this.bySpelling.get(name)?.step;
  }

  get names(): string[] {
    return this.steps.map(({ name }) => name);
  }
}
