import { hasPackages, keepPackages, LEND_PACKAGES, LIST_DOWNLOADS } from "../cache/packages.js";
import { hostProxy } from "../host/mirror.js";
import { CommandError } from "../host/runner.js";
import { BuildError } from "../report/errors.js";
import { explainApt } from "./apt-errors.js";
import { ARCHIVE } from "./apt-settings.js";
import { retrying, TRANSIENT } from "./downloads.js";
import { KernelHooks, SHIMMED_PATH } from "./kernel-hooks.js";
import { surveyLists } from "./lists.js";
import type { Root } from "./root.js";

export interface InstallOptions {
  readonly recommends?: boolean;
  /** Remove the downloaded packages from the image afterwards. */
  readonly clean?: boolean;
  /** See `Recipe.asked`. */
  readonly cache?: boolean;
}

const SETTINGS = [
  "Acquire::Retries=2",
  "APT::Status-Fd=4",
  "Dpkg::Use-Pty=0",
  "Dpkg::Options::=--force-unsafe-io",
  // Nobody is there to answer; a configuration file that the spec wrote is kept.
  "Dpkg::Options::=--force-confdef",
  "Dpkg::Options::=--force-confold",
];

/** The package manager of the system being built. */
export class Apt {
  private updateFailure?: string;

  /** @internal */
  constructor(private readonly root: Root) {}

  /** Refreshes the package lists, unless their sources still have the same. */
  async update(): Promise<void> {
    const { root } = this;
    const wanted = await root.run(["apt-get", "update", "--print-uris"], {
      capture: true,
      mayFail: true,
    });
    const survey = wanted.status === 0 ? await surveyLists(root, wanted.stdout) : undefined;
    this.updateFailure = undefined;
    if (survey?.current) return;
    const inputs = { "a source's Release file": survey?.releases };
    try {
      await root.cached(
        { title: "apt-get update", inputs, asked: survey ? undefined : false },
        () =>
          retrying(root.workshop.host, async () => {
            // apt only warns of a source that it cannot reach.
            const failure = (await this.aptGet(["update"])).find(
              (line) => line.startsWith("W: Failed to fetch") && TRANSIENT.test(line),
            );
            if (failure) throw new BuildError(failure.replace(/^W: Failed/, "failed"));
          }),
      );
    } catch (error) {
      root.workshop.host.signal.throwIfAborted();
      if (!(error instanceof BuildError) || error instanceof CommandError) throw explainApt(error);
      // The source may be meant for the finished system's network.
      this.updateFailure = error.message;
      root.workshop.host.warn(error.message, "going on with the package lists that the image has");
    }
  }

  async install(
    packages: readonly string[],
    { recommends = true, clean = true, cache }: InstallOptions = {},
  ): Promise<void> {
    const { root } = this;
    const command = [
      "install",
      "--yes",
      ...(recommends ? [] : ["--no-install-recommends"]),
      ...packages,
    ];
    // The lists are now current, and part of the tree, so the recipe need not name the sources.
    await this.update();
    const inputs = { "the package list": packages, "an option": [recommends, clean] };
    await root.cached({ title: "apt-get install", inputs, asked: cache }, () =>
      root.enter({ network: true }, async () => {
        await this.withCachedPackages(command, () => this.installOnce(command)).catch(
          (error: unknown) => {
            throw explainApt(error, this.updateFailure);
          },
        );
        if (clean) await this.aptGet(["clean"]);
      }),
    );
  }

  async isInstalled(name: string): Promise<boolean> {
    const status = (await this.root.files.read("/var/lib/dpkg/status")) ?? "";
    return status
      .split("\n\n")
      .some(
        (entry) =>
          entry.startsWith(`Package: ${name}\n`) && /^Status: \w+ ok installed$/m.test(entry),
      );
  }

  private async installOnce(command: readonly string[]): Promise<void> {
    const attempt = (...settings: string[]): Promise<unknown> =>
      retrying(this.root.workshop.host, () => this.aptGet([...command, ...settings]));
    const hooks = new KernelHooks(this.root);
    await hooks.postpone();
    try {
      await attempt("-o", SHIMMED_PATH);
      await hooks.catchUp();
    } catch (error) {
      if (!(error instanceof CommandError && error.status === 100 && (await hooks.arePending())))
        throw error;
      // A package may have needed the initramfs, as flash-kernel does.
      await hooks.catchUp().catch(() => Promise.reject(error));
      await attempt();
    }
  }

  private async withCachedPackages(
    command: readonly string[],
    install: () => Promise<void>,
  ): Promise<void> {
    const { root } = this;
    const cache = await root.workshop.cache();
    if (!cache) return install();
    const archive = await root.files.resolve(ARCHIVE);
    if (await hasPackages(cache)) {
      const { stdout } = await root.run(["apt-get", ...command, ...LIST_DOWNLOADS], {
        capture: true,
        mayFail: true,
      });
      await root.workshop.host.run(
        ["sh", "-c", LEND_PACKAGES, "sh", cache.directory.path, archive],
        { input: stdout },
      );
    }
    await install();
    if (!root.tree.sites().some(({ encrypted }) => encrypted)) await keepPackages(cache, archive);
  }

  /** Returns apt's warnings. */
  private async aptGet(command: readonly string[]): Promise<string[]> {
    const { host } = this.root.workshop;
    const warnings: string[] = [];
    const onLine = (line: string): boolean => {
      if (line.startsWith("W: ") && warnings.length < 100) warnings.push(line);
      const [, kind, percent] = /^(dl|pm)status:.*?:(\d+(?:\.\d+)?):/.exec(line) ?? [];
      if (kind)
        host.progress({
          label: kind === "dl" ? "downloading" : "installing",
          done: Number(percent),
          total: 100,
        });
      return kind !== undefined;
    };
    const settings = SETTINGS.flatMap((setting) => ["-o", setting]);
    await this.root.run(["sh", "-c", 'exec apt-get "$@" 4>&1', "sh", ...settings, ...command], {
      label: `apt-get ${command[0] ?? ""}`,
      env: await hostProxy(host),
      network: true,
      onLine,
    });
    return warnings;
  }
}
