import { copyFile, mkdir, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Runner } from "../../host/process/runner.js";
import { BuildError } from "../../report/errors.js";
import { APT_HELPER } from "./host-settings.js";
import type { Network } from "./network.js";
import { fieldOf, readIndex, type PackageIndex } from "./package-index.js";

/** One suite of a mirror. */
export interface ArchiveSource {
  /** The address, without its password. */
  readonly mirror: string;
  readonly suite: string;
  /** The file on the host with the keys that sign it. */
  readonly keyring: string;
}

/** Reads a mirror with the host's apt, which checks the signature and every checksum. */
export class Archive {
  constructor(
    private readonly runner: Runner,
    private readonly network: Network,
    private readonly source: ArchiveSource,
    /** Holds apt's state, so that the host's own is left alone. */
    private readonly directory: string,
  ) {}

  /** Fetches the package lists of the component "main". */
  async update(architectures: readonly string[]): Promise<void> {
    const { directory, source } = this;
    await mkdir(join(directory, "lists/partial"), { recursive: true });
    await mkdir(join(directory, "keys"));
    const type = source.keyring.endsWith(".asc") ? "asc" : "gpg";
    await copyFile(source.keyring, join(directory, `keys/mirror.${type}`));
    const line = `deb [arch=${architectures.join(",")} target=Packages] ${source.mirror} ${source.suite} main\n`;
    await writeFile(join(directory, "sources.list"), line);
    const settings = [
      `Dir::Etc::SourceList=${directory}/sources.list`,
      `Dir::Etc::TrustedParts=${directory}/keys`,
      ...["SourceParts", "Trusted"].map((name) => `Dir::Etc::${name}=${directory}/none`),
      `Dir::State::Lists=${directory}/lists`,
      `Dir::State::status=/dev/null`,
      `Dir::Cache=${directory}`,
      "Acquire::Retries=2",
      // The lists are read directly, which takes a fifth of the time of making apt's index.
      "pkgCacheFile::Generate=false",
    ];
    await this.apt(["apt-get", "update", ...settings.flatMap((setting) => ["-o", setting])]);
  }

  /** Empty if the mirror lacks the architecture. */
  async index(architecture: string, isWanted: (name: string) => boolean): Promise<PackageIndex> {
    const lists = join(this.directory, "lists");
    const name = (await readdir(lists)).find((file) =>
      file.endsWith(`_binary-${architecture}_Packages`),
    );
    return name ? readIndex(join(lists, name), isWanted) : new Map();
  }

  async download(packages: readonly { stanza: string; file: string }[]): Promise<void> {
    const requests = packages.flatMap(({ stanza, file }) => [
      `${this.source.mirror}/${fieldOf(stanza, "Filename")}`,
      file,
      `SHA256:${fieldOf(stanza, "SHA256")}`,
    ]);
    if (requests.length > 0)
      await this.apt([APT_HELPER, "-o", "Acquire::Retries=2", "download-file", ...requests]);
  }

  /** apt only warns of a list that it could not fetch, so its output is read as well. */
  private async apt(command: readonly string[]): Promise<void> {
    const env = { ...(await this.network.helperEnvironment()), LC_ALL: "C" };
    const { status, output } = await this.runner.run(command, { env, mayFail: true });
    const failure = output.find((line) => /^(E: |W: Failed to fetch)/.test(line));
    if (status !== 0 || failure) throw new BuildError(failure?.slice(3) ?? "apt failed");
  }
}
