import { existsSync, readdirSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Jiti } from "jiti";
import { BuildError, ifPresent, messageOf } from "../report/errors.js";
import type { Step } from "./step.js";

const SOURCE = /(?<!\.d|\.test|\.spec|\.config)\.[cm]?[jt]s$/;

export interface LoadedStep {
  readonly step: Step;
  readonly file: string;
}

/** Loads users' plugins. TypeScript needs no build, and `vmdb2-ts` is always the running copy. */
export class PluginLoader {
  private jiti?: Jiti;
  private readonly loaded = new Set<string>();

  /** The steps of a file, a directory or a package, looked for from each of `places` in turn. */
  async load(name: string, places: readonly string[]): Promise<LoadedStep[]> {
    const jiti = (this.jiti ??= await start());
    const found = places.map((place) => resolve(place, name)).find((path) => existsSync(path));
    const isFolder = found !== undefined && statSync(found).isDirectory();
    const entry = (from: string, id: string): string | undefined => {
      const url = jiti.esmResolve(id, { parentURL: pathToFileURL(join(from, "_")), try: true });
      return url?.startsWith("file:") ? fileURLToPath(url) : undefined;
    };
    const main = !found
      ? [...places, fileURLToPath(new URL(".", import.meta.url))]
          .map((place) => entry(place, name))
          .find(Boolean)
      : !isFolder
        ? found
        : await packageEntry(found, entry);
    const files = main
      ? [main]
      : isFolder
        ? readdirSync(found)
            .filter((file) => SOURCE.test(file))
            .sort()
            .map((file) => join(found, file))
        : undefined;
    if (!files) {
      throw new BuildError(`cannot find the plugin ${name}`, {
        hint: "name a .ts or .js file, a directory of them, or an installed npm package",
      });
    }

    const fresh = files.filter((file) => !this.loaded.has(file));
    const steps: LoadedStep[] = [];
    for (const file of fresh) {
      this.loaded.add(file);
      steps.push(...(await stepsIn(jiti, file)).map((step) => ({ step, file })));
    }
    if (steps.length > 0 || fresh.length < files.length)
      return steps.filter(({ step }, at) => steps.findIndex((other) => other.step === step) === at);
    throw new BuildError(`the plugin ${main ?? name} exports no step`, {
      hint: "end it with: export default defineStep({ ... })",
    });
  }
}

async function start(): Promise<Jiti> {
  const [{ createJiti }, api] = await Promise.all([import("jiti"), import("../index.js")]);
  // Its cache would be files in /tmp, which root must not trust.
  return createJiti(import.meta.url, {
    fsCache: false,
    interopDefault: false,
    virtualModules: { "vmdb2-ts": api },
  });
}

/** A directory is a package if its package.json names a file to start from. */
async function packageEntry(
  directory: string,
  entry: (from: string, id: string) => string | undefined,
): Promise<string | undefined> {
  const text = await ifPresent(readFile(join(directory, "package.json"), "utf8"));
  const { name, main, exports } = JSON.parse(text ?? "{}") as {
    name?: string;
    main?: string;
    exports?: unknown;
  };
  return name && exports
    ? entry(directory, name)
    : main && entry(directory, resolve(directory, main));
}

async function stepsIn(jiti: Jiti, file: string): Promise<Step[]> {
  try {
    const exported = await jiti.import<Record<string, unknown>>(file);
    return [exported, ...Object.values(exported)].flat().filter(isStep);
  } catch (error) {
    const [first, ...rest] = messageOf(error).trim().split("\n");
    throw new BuildError(`cannot load the plugin ${file}: ${first?.trim() ?? ""}`, {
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
