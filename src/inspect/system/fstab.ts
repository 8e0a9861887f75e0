import type { Area } from "../image/disk.js";
import { decode, find, readFile, type Filesystem, type Node } from "../../storage/read/tree.js";
import { fields, parseReference } from "../../host/devices/fstab.js";

/** A partition of the first disk, under the names that kernels give it. */
const DEVICE = /^\/dev\/(?:(?:[shv]|xv)da|mmcblk\dp|nvme0n1p)(\d+)$/;

export interface FstabEntry {
  readonly source: string;
  readonly point: string;
  readonly options: readonly string[];
}

/** The entries that mount something, with parents before what is mounted inside them. */
export async function readFstab(root: Node): Promise<FstabEntry[]> {
  const entries = (await readFile(root, "/etc/fstab")).split("\n").flatMap((line) => {
    const [source = "", point = "", , options = ""] = fields(line);
    if (!point.startsWith("/")) return [];
    return {
      source: decode(source),
      point: point.replace(/(.)\/+$/, "$1"),
      options: options.split(","),
    };
  });
  return entries.sort((a, b) => a.point.length - b.point.length);
}

export function namesArea({ source }: FstabEntry, area: Area): boolean {
  const { kind, value = "" } = parseReference(source) ?? {};
  if (!kind) return Number(DEVICE.exec(source)?.[1]) === area.number;
  if (kind === "UUID") return value.toLowerCase() === area.uuid?.toLowerCase();
  if (kind === "PARTUUID") return value.toLowerCase() === area.partitionUuid;
  return value === (kind === "LABEL" ? area.label : area.name);
}

/** The directory of a filesystem that an entry mounts: its top, or a subvolume. */
export function mountedBy({ options }: FstabEntry, filesystem: Filesystem): Node | undefined {
  const { root, subvolumes, defaultRoot = root } = filesystem;
  const option = (name: string): string | undefined =>
    options.findLast((each) => each.startsWith(`${name}=`))?.slice(name.length + 1);
  const [path, id] = [option("subvol"), option("subvolid")];
  if (subvolumes && path !== undefined) return find(root, path);
  return subvolumes && id !== undefined ? subvolumes.get(Number(id)) : defaultRoot;
}
