import { constants } from "node:fs";
import { copyFile, mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { LIST_DOWNLOADS, parseDownloads, type Download } from "../../cache/store/packages.js";
import type { Runner } from "../../host/process/runner.js";
import { ifPresent } from "../../report/errors.js";
import { runApt } from "../../network/apt-client.js";
import type { Network } from "../../network/network.js";

/** The host's apt, which works out from an image's lists what an install would fetch. It writes only to its own directory. */
export class HostApt {
  constructor(
    private readonly runner: Runner,
    private readonly network: Network,
    private readonly image: {
      readonly directory: string;
      readonly lists: string;
      readonly architecture: string;
    },
    private readonly directory: string,
  ) {}

  /** `status` is the text of dpkg's database of installed packages. */
  async setUp(status: string): Promise<void> {
    await mkdir(join(this.directory, "archives/partial"), { recursive: true });
    await writeFile(join(this.directory, "status"), status);
    // This saves reading the lists, if apt finds it current.
    const index = join(this.image.directory, "var/cache/apt/srcpkgcache.bin");
    await ifPresent(
      copyFile(index, join(this.directory, "srcpkgcache.bin"), constants.COPYFILE_FICLONE),
    );
  }

  /** The files that `apt-get install` would fetch with these arguments. */
  async wanted(request: readonly string[]): Promise<Download[]> {
    return parseDownloads(await this.run("apt-get", "install", ...request, ...LIST_DOWNLOADS));
  }

  /** From now on, these packages count as installed. */
  async assumeInstalled(names: readonly string[]): Promise<void> {
    const stanzas = await this.run("apt-cache", "show", "--no-all-versions", ...names);
    const status = stanzas.replace(/^Package: .*\n/gm, "$&Status: install ok installed\n");
    await writeFile(join(this.directory, "status"), status);
  }

  private run(program: string, ...values: string[]): Promise<string> {
    const { directory: root, lists, architecture } = this.image;
    const settings = [
      `APT::Architecture=${architecture}`,
      `APT::Architectures=${architecture}`,
      `Dir::Etc=${root}/etc/apt`,
      `Dir::State::Lists=${lists}`,
      `Dir::State=${this.directory}`,
      `Dir::State::status=${this.directory}/status`,
      `Dir::Cache=${this.directory}`,
      "Dir::Cache::pkgcache=",
      `Dir::Log=${this.directory}`,
      "Acquire::Languages=en",
      "Debug::NoLocking=true",
    ];
    const options = settings.flatMap((setting) => ["-o", setting]);
    return runApt(this.runner, this.network, [program, ...options, ...values]);
  }
}
