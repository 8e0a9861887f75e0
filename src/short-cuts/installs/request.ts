import type { Cache } from "../../cache/store/cache.js";
import type { Tree } from "../../cache/tree/tree.js";
import type { ImageFiles } from "../../files/files.js";
import type { Host } from "../../host/host.js";
import type { Network } from "../../network/network.js";
import type { ShortCuts } from "../switches.js";

/** One run of apt-get, as far as the short cuts need to know it. */
export interface Install {
  readonly packages: readonly string[];
  readonly recommends?: boolean;
  readonly clean?: boolean;
  readonly debs?: readonly string[];
}

export interface InstallParts {
  readonly host: Host;
  readonly files: ImageFiles;
  readonly tree: Tree;
  readonly network: Network;
  readonly shortCuts: ShortCuts;
  readonly cache: () => Promise<Cache | undefined>;
}
