import type { Host } from "../../host/host.js";
import type { FilesystemOptions } from "../filesystems.js";
import type { StagedFile } from "../staged/survey.js";
import type { Mount, Volume } from "../volume.js";
import type { Kernel } from "./kernels.js";

/** One run of the tool that makes a read-only filesystem. */
export interface MakeRequest {
  readonly volume: Volume;
  readonly format: FilesystemOptions;
  /** The directory that becomes the filesystem, and the new file that receives it. */
  readonly directory: string;
  readonly file: string;
  readonly uuid: string;
  /** The kernels that must be able to mount it. */
  readonly kernels: readonly Kernel[];
}

/** How one type of read-only filesystem is made. */
export interface Maker {
  /** Throws if the filesystem would lack something that the files in `directory` have. */
  check(host: Host, mount: Mount, directory: string, files: readonly StagedFile[]): Promise<void>;
  make(host: Host, request: MakeRequest): Promise<void>;
}
