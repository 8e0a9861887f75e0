import { createHash } from "node:crypto";
import { CommandError } from "../host/runner.js";
import { hostProxy } from "../host/mirror.js";
import { BuildError } from "../report/errors.js";
import { retrying, TRANSIENT } from "./downloads.js";
import type { Root } from "./root.js";

export interface InstallOptions {
  readonly recommends?: boolean;
  /** Remove the downloaded packages from the image afterwards. */
  readonly clean?: boolean;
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
  /** The state of apt's configuration and lists after the last good update. */
  private updatedAt?: string;
  private updateFailure?: string;

  /** @internal */
  constructor(private readonly root: Root) {}

  /** Refreshes the package lists, unless nothing that they depend on changed since last time. */
  async update(): Promise<void> {
    const { host } = this.root.workshop;
    if (this.updatedAt === (await this.sourcesState())) return;
    this.updateFailure = undefined;
    try {
      await retrying(host, async () => {
        // apt only warns of a source that it cannot reach.
        const failure = (await this.aptGet(["update"])).find(
          (line) => line.startsWith("W: Failed to fetch") && TRANSIENT.test(line),
        );
        if (failure) throw new BuildError(failure.replace(/^W: Failed/, "failed"));
      });
      this.updatedAt = await this.sourcesState();
    } catch (error) {
      if (!(error instanceof BuildError) || error instanceof CommandError) throw explain(error);
      // The source may be meant for the finished system's network.
      this.updateFailure = error.message;
      host.warn(error.message, "going on with the package lists that the image has");
    }
  }

  async install(
    packages: readonly string[],
    { recommends = true, clean = true }: InstallOptions = {},
  ): Promise<void> {
    await this.root.enter({ network: true }, async () => {
      await this.update();
      const command = [
        "install",
        "--yes",
        ...(recommends ? [] : ["--no-install-recommends"]),
        ...packages,
      ];
      await retrying(this.root.workshop.host, () => this.aptGet(command)).catch(
        (error: unknown) => {
          throw explain(error, this.updateFailure);
        },
      );
      if (clean) await this.aptGet(["clean"]);
    });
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

  private async sourcesState(): Promise<string> {
    const { files } = this.root;
    const hash = createHash("sha256");
    const add = async (path: string): Promise<void> => {
      // Every install touches these.
      if (/\/(lock|partial|auxfiles)$/.test(path)) return;
      const stats = await files.stat(path, false);
      if (stats?.isDirectory())
        for (const name of await files.list(path)) await add(`${path}/${name}`);
      else
        hash.update(`${path} ${stats?.size ?? 0} ${stats?.mtimeMs ?? 0} ${stats?.ctimeMs ?? 0}\n`);
    };
    for (const path of [
      "/etc/apt",
      "/usr/share/keyrings",
      "/var/lib/apt/lists",
      "/var/lib/dpkg/arch",
    ])
      await add(path);
    // A repository inside the image can change while its address stays.
    for (const name of await files.list("/var/lib/apt/lists"))
      if (name.startsWith("_")) hash.update(String(Math.random()));
    return hash.digest("hex");
  }
}

/** Puts the cause that apt printed into the message. */
function explain(error: unknown, updateFailure?: string): unknown {
  if (!(error instanceof CommandError)) return error;
  const { output } = error;
  const matches = (pattern: RegExp): string[] =>
    output.flatMap((line) => pattern.exec(line)?.[1] ?? []);
  const unknown = matches(
    /^E: (?:Unable to locate package|Package) '?([^\s']+)'?(?: has no installation candidate)?$/,
  );
  const [unsigned] = matches(/(NO_PUBKEY \w+|Missing key \w+)/);
  const [unreachable = updateFailure] = matches(/^E: F(ailed to fetch .*)/).map(
    (rest) => `f${rest}`,
  );
  if (unreachable) {
    return new BuildError(`cannot download from the mirror: ${unreachable}`, {
      output,
      hint: "check the mirror's address, the network and http_proxy",
    });
  }
  if (unknown.length > 0) {
    return new BuildError(`no such package: ${unknown.join(", ")}`, {
      output,
      key: "packages",
      hint: "check the name, and that the image's suite, architecture and components have it",
    });
  }
  if (unsigned) {
    return new BuildError(`the image's apt lacks the keyring for a source (${unsigned})`, {
      output,
      hint: "copy the repository's key to /etc/apt/trusted.gpg.d, or set install_keyring on the debootstrap step",
    });
  }
  return error;
}
