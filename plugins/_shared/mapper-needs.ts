import { tool, type BackendName, type Need, type Tool } from "vmdb2-ts";

/** What a step needs to make LUKS or logical volumes. Only the loop back end needs `loopTools`. */
export function mapperNeeds(backend: BackendName, ...loopTools: readonly Tool[]): Need[] {
  if (backend === "loop") return ["volumes", "device-mapper", tool("dmsetup"), ...loopTools];
  // Without Perl, the holes of a volume could not be found, and all of it would be written.
  return ["volumes", tool("perl", "perl-base")];
}
