import { extname } from "node:path";
import type { Jiti } from "jiti";
import { BuildError, messageOf } from "../report/errors.js";
import { findPluginFiles } from "./plugin-files.js";
import type { Step } from "./step.js";
import { placeIn } from "./plugin-errors.js";

export interface LoadedStep {
  readonly step: Step;
  readonly file: string;
}

/**
 * Loads users' plugins. They may be uncompiled TypeScript, and their imports of `vmdb2-ts` get the
 * running copy.
 */
export class PluginLoader {
  private jiti?: Jiti;
  private readonly loaded = new Set<string>();

  /** The steps of a file, a directory or a package, looked for from each of `places` in turn. */
  async load(name: string, places: readonly string[]): Promise<LoadedStep[]> {
    const jiti = (this.jiti ??= await createLoader());
    const found = await findPluginFiles(jiti, name, places);
    if (!found) {
      throw new BuildError(`cannot find the plugin ${name}`, {
        hint: "name a .ts or .js file, a directory of them, or an installed npm package",
      });
    }

    const { files, entry } = found;
    const fresh = files.filter((file) => !this.loaded.has(file));
    const steps: LoadedStep[] = [];
    for (const file of fresh) {
      this.loaded.add(file);
      steps.push(...(await stepsIn(jiti, file)).map((step) => ({ step, file })));
    }
    const wasLoadedBefore = fresh.length < files.length;
    if (steps.length > 0 || wasLoadedBefore) return withoutRepeats(steps);
    throw new BuildError(`the plugin ${entry ?? name} exports no step`, {
      hint: "end it with: export default defineStep({ ... })",
    });
  }
}

async function createLoader(): Promise<Jiti> {
  // The public API imports this file, so a static import of it here would be circular.
  const index = new URL(`../index${extname(import.meta.url)}`, import.meta.url);
  const api: unknown = await import(index.href);
  const { createJiti } = await import("jiti");
  // jiti's cache is off, since it would be files in /tmp, which root must not trust.
  return createJiti(import.meta.url, {
    fsCache: false,
    interopDefault: false,
    virtualModules: { "vmdb2-ts": api },
  });
}

/** A step may be exported twice: by name and as the default, or again by an index file. */
function withoutRepeats(steps: readonly LoadedStep[]): LoadedStep[] {
  return steps.filter(({ step }, at) => steps.findIndex((other) => other.step === step) === at);
}

async function stepsIn(jiti: Jiti, file: string): Promise<Step[]> {
  try {
    const exported = await jiti.import<Record<string, unknown>>(file);
    return [exported, ...Object.values(exported)].flat().filter(isStep);
  } catch (error) {
    const [first, ...rest] = messageOf(error).trim().split("\n");
    throw new BuildError(`cannot load the plugin ${placeIn(file, error)}: ${first?.trim() ?? ""}`, {
      output: rest.slice(0, 5),
      cause: error,
    });
  }
}

function isStep(value: unknown): value is Step {
  return (
    typeof value === "object" &&
    value !== null &&
    "name" in value &&
    "keys" in value &&
    "run" in value
  );
}
