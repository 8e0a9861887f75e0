import { compressionNamed } from "../host/files/compression.js";
import { tool, type Tool } from "../host/machine/tools.js";
import type { Problem } from "../report/errors.js";

/** The file formats in which an image can be written. */
export const FORMATS = ["raw", "qcow2", "vmdk", "vhdx", "vdi"] as const;
/** The programs with which an image can be compressed. */
export const COMPRESSORS = ["zstd", "xz", "gzip"] as const;

/** The form in which a build hands over its images. */
export interface Delivery {
  /** The image's file format. By default `raw`. The others need qemu-img. */
  readonly format?: (typeof FORMATS)[number];
  /** Compress the image with this program. The file's name stays as the spec gives it. */
  readonly compress?: (typeof COMPRESSORS)[number];
  /** Write a block map for bmaptool beside each image. */
  readonly bmap?: boolean;
  /** Write each image's SHA-256 to IMAGE.sha256, in the form that sha256sum checks. */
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

/**
 * Warns if an image's name suggests another format or compression than it will have. The name never
 * selects the format, since vmdb2's users give raw images any name.
 */
export function checkName(name: string, { format = "raw", compress }: Delivery): Problem[] {
  const packed = COMPRESSORS.find((candidate) => compressionNamed(candidate).suffix.test(name));
  const ending = /\.(\w+)$/.exec(packed ? withoutCompression(name) : name)?.[1]?.toLowerCase();
  const named = ending === "img" ? "raw" : FORMATS.find((candidate) => candidate === ending);
  const warning = (message: string, option: string): Problem => ({
    severity: "warning",
    message: `${name} ${message}`,
    hint: `pass ${option}, or choose another name`,
  });
  const problems = [];
  if (named && named !== format)
    problems.push(warning(`will be ${format}, not ${named}`, `--format ${named}`));
  if (packed !== compress) {
    const message = compress ? `will be compressed with ${compress}` : "will not be compressed";
    problems.push(warning(message, packed ? `--compress ${packed}` : "no --compress"));
  }
  return problems;
}

export function withoutCompression(name: string): string {
  return name.replace(/\.(zst|xz|gz)$/, "");
}
