import { mayMakeDevices } from "./capabilities.js";

/** Owners go by number: the host's names for them are not the image's. */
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

/** Unpacks standard input into the working directory. */
export function tarExtract(): string[] {
  const withoutDevices = mayMakeDevices()
    ? []
    : ["--anchored", "--exclude=./dev/?*", "--exclude=dev/?*"];
  return [
    "tar",
    "--extract",
    "--file=-",
    "--same-permissions",
    "--same-owner",
    "--warning=no-timestamp",
    ...KEEP_EVERYTHING,
    ...withoutDevices,
  ];
}
