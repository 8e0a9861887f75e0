import { mayMakeDevices } from "../machine/capabilities.js";
import { shellQuote } from "../process/shell.js";

/**
 * Makes tar keep owners, ACLs and attributes. Owners are numbers, since the host's names differ
 * from the image's.
 */
export const KEEP_EVERYTHING = [
  "--numeric-owner",
  "--acls",
  "--xattrs",
  "--xattrs-include=*",
  "--xattrs-exclude=security.selinux",
];

export const TAR_CREATE = [
  "tar",
  "--create",
  "--force-local",
  "--sparse",
  "--format=pax",
  ...KEEP_EVERYTHING,
];

/** Unpacks standard input into the working directory, through a compressor such as `["zstd"]`. */
export function tarExtract(compressor?: readonly string[]): string[] {
  const withoutDevices = mayMakeDevices()
    ? []
    : ["--anchored", "--exclude=./dev/?*", "--exclude=dev/?*"];
  const tar = [
    "tar",
    "--extract",
    "--read-full-records",
    "--record-size=1M",
    "--file=-",
    "--same-permissions",
    "--same-owner",
    "--warning=no-timestamp",
    ...KEEP_EVERYTHING,
    ...withoutDevices,
  ];
  if (!compressor) return tar;
  // A pipe is twice as fast as letting tar run the compressor. cat reads what follows the end of
  // the archive, so that the compressor verifies its checksum.
  const pipe = `${compressor.map(shellQuote).join(" ")} -d | { "$@" && cat >/dev/null; }`;
  return ["bash", "-o", "pipefail", "-c", pipe, "bash", ...tar];
}
