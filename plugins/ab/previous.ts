import { BuildError, formatBytes, type Host } from "vmdb2-ts";
import type { Part } from "./layout.js";

/** What a release needs of one partition of a device. */
export interface Demand {
  readonly part: Part;
  readonly bytes?: number;
  /** The type of the filesystem that it mounts there. */
  readonly type?: string;
}

/** Throws unless a device that was made from `image` has what this release needs. */
export async function checkFit(
  host: Host,
  image: string,
  demands: readonly Demand[],
): Promise<void> {
  const columns = ["--raw", "--noheadings", "--bytes", "--output=UUID,START,SIZE"];
  const listing = await host.read(["partx", ...columns, "-", image], { mayFail: true });
  const rows = listing.split("\n").map((line) => line.split(" "));
  const misfit = (message: string, hint: string): BuildError =>
    new BuildError(`this release does not fit ${image}: ${message}`, { key: "previous", hint });
  if (listing === "")
    throw new BuildError(`${image} has no partition table`, {
      key: "previous",
      hint: "it must be a raw image; unpack or convert it first",
    });

  for (const { part, bytes = 0, type } of demands) {
    const { tag } = part.volume;
    const [, sector, size] = rows.find(([uuid]) => uuid === part.uuid) ?? [];
    if (sector === undefined)
      throw misfit(
        `it has no partition with the id of "${tag}"`,
        'keep "compatible", the kind of table, and the tags and order of the partitions as they were',
      );
    if (Number(size) < bytes)
      throw misfit(
        `"${tag}" has ${formatBytes(Number(size))} there, and needs ${formatBytes(bytes)}`,
        "a device's partitions keep their sizes",
      );
    if (type === undefined) continue;
    const probe = ["blkid", "--probe", `--offset=${Number(sector) * 512}`, `--size=${size ?? ""}`];
    const found = await host.read([...probe, "--match-tag=TYPE", "--output=value", image], {
      mayFail: true,
    });
    if (found !== type)
      throw misfit(
        `"${tag}" is ${found || "empty"} there, and not ${type}`,
        "an update formats no shared volume",
      );
  }
}
