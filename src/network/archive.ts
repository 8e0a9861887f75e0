import { copyFile, mkdir, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Runner } from "../host/process/runner.js";
import { fetchFiles, runApt } from "./apt-client.js";
import type { Network } from "./network.js";
import { fieldOf } from "../host/files/control-field.js";
import { readIndex, type PackageIndex } from "./package-index.js";

/** One suite of a mirror. */
export interface ArchiveSource {
  /** The address, without its password. */
  readonly mirror: string;
  readonly suite: string;
  /** The file on the host with the keys that sign it. */
  readonly keyring: string;
  /** By default, only "main". */
  readonly components?: readonly string[];
  /** `false` takes the mirror on trust. */
  readonly checkSignature?: boolean;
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

  async update(architectures: readonly string[]): Promise<void> {
    const { directory, source } = this;
    await mkdir(join(directory, "lists/partial"), { recursive: true });
    await mkdir(join(directory, "keys"));
    const { keyring, components = ["main"], checkSignature = true } = source;
    const type = keyring.endsWith(".asc") ? "asc" : "gpg";
    if (checkSignature) await copyFile(keyring, join(directory, `keys/mirror.${type}`));
    const choices = `arch=${architectures.join(",")} target=Packages${checkSignature ? "" : " trusted=yes"}`;
    const line = `deb [${choices}] ${source.mirror} ${source.suite} ${components.join(" ")}\n`;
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
    const options = settings.flatMap((setting) => ["-o", setting]);
    await runApt(this.runner, this.network, ["apt-get", "update", ...options]);
  }

  /** Empty if the mirror lacks the architecture. */
  async index(architecture: string, isWanted: (name: string) => boolean): Promise<PackageIndex> {
    const lists = join(this.directory, "lists");
    const name = (await readdir(lists)).find((file) =>
      file.endsWith(`_binary-${architecture}_Packages`),
    );
    return name ? readIndex(join(lists, name), isWanted) : new Map();
  }

  download(packages: readonly { stanza: string; file: string }[]): Promise<void> {
    const requests = packages.map(({ stanza, file }) => ({
      url: `${this.source.mirror}/${fieldOf(stanza, "Filename")}`,
      sum: fieldOf(stanza, "SHA256"),
      file,
    }));
    return fetchFiles(this.runner, this.network, requests);
  }
}
