import { compressionNamed } from "../host/compression.js";
import { tool, type Tool } from "../host/tools.js";
import type { Problem } from "../report/errors.js";

export const FORMATS = ["raw", "qcow2", "vmdk", "vhdx", "vdi"] as const;
export const COMPRESSORS = ["zstd", "xz", "gzip"] as const;

/** The form in which a build hands over its images. */
export interface Delivery {
  readonly format?: (typeof FORMATS)[number];
  readonly compress?: (typeof COMPRESSORS)[number];
  /** Write a block map beside each image. */
  readonly bmap?: boolean;
  /** Write IMAGE.sha256. */
  readonly checksum?: boolean;
  /** Where to write the list of installed packages, as SPDX. */
  readonly sbom?: string;
}

export function deliveryTools({ format = "raw", compress, bmap }: Delivery): Tool[] {
  return [
    ...(format === "raw" ? [] : [tool("qemu-img", "qemu-utils")]),
    ...(compress ? [compressionNamed(compress).tool] : []),
    ...(bmap ? [tool("bmaptool", "bmap-tools")] : []),
  ];
}

/** A name never selects a format, since vmdb2's users call raw files anything; but it may mislead. */
export function checkName(name: string, { format = "raw", compress }: Delivery): Problem[] {
  const packed = COMPRESSORS.find((candidate) => compressionNamed(candidate).suffix.test(name));
  const ending = /\.(\w+)$/.exec(packed ? withoutCompression(name) : name)?.[1]?.toLowerCase();
  const named = ending === "img" ? "raw" : FORMATS.find((candidate) => candidate === ending);
  const warning = (message: string, option: string): Problem => ({
    severity: "warning",
    message: `${name} ${message}`,
    hint: `pass ${option}, or choose another name`,
  });
  return [
    ...(named && named !== format
      ? [warning(`will be ${format}, not ${named}`, `--format ${named}`)]
      : []),
    ...(packed === compress
      ? []
      : [
          warning(
            compress ? `will be compressed with ${compress}` : "will not be compressed",
            packed ? `--compress ${packed}` : "no --compress",
          ),
        ]),
  ];
}

export function withoutCompression(name: string): string {
  return name.replace(/\.(zst|xz|gz)$/, "");
}
