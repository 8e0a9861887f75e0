import { readPartitions, type Partition } from "../../host/devices/partition-table.js";
import { listData } from "../../host/files/list-data.js";
import { BuildError } from "../../report/errors.js";
import { Content, fileSource } from "../../storage/read/content.js";
import type { Workspace } from "../../storage/read/workspace.js";
import { checkGpt, checkMsdos, SECTOR, type TableBytes } from "./table.js";
import { probeAt, type Probed } from "../../host/devices/probe.js";

const LARGE_SECTOR = 4096;

/** A partition, or all of an image that has no table. */
export interface Area {
  /** 0 if the image has no table. */
  readonly number: number;
  readonly start: number;
  readonly size: number;
  readonly role?: Partition["role"];
  readonly name?: string;
  readonly partitionUuid?: string;
  readonly partitionType?: string;
  readonly flags?: string;
  /** What it holds, as blkid names it. */
  readonly type?: string;
  readonly label?: string;
  readonly uuid?: string;
}

export interface Disk extends TableBytes {
  readonly path: string;
  readonly descriptor: number;
  readonly content: Content;
  readonly table: Partition["table"] | undefined;
  readonly id: string | undefined;
  readonly areas: readonly Area[];
}

/** Reads the table of a raw image, and finds what each partition holds. */
export async function readDisk(space: Workspace, path: string): Promise<Disk> {
  const { fd: descriptor } = await space.open(path);
  const content = await contentOf(space, path);
  if (content.size < 2 * SECTOR) throw new BuildError("it is too short to be a disk image");
  const whole = await probeAt(space.runner, path);
  const scheme = whole.table;
  const partitions = scheme ? await readPartitions(space.runner, path) : [];
  const disk = { path, descriptor, content, id: whole.tableId };
  if (partitions.length === 0 && whole.type) {
    const area = { number: 0, start: 0, size: content.size, ...filesystemOf(whole) };
    return { ...disk, table: undefined, areas: [area], ranges: [] };
  }
  if (scheme !== "gpt" && scheme !== "dos") throw new BuildError(whyNoTable(scheme, content));

  const cut = partitions.find(({ start, size }) => start + size > content.size);
  if (cut)
    throw new BuildError(
      `it is truncated: partition ${cut.number} ends beyond the end of the image`,
    );
  const areas = await areasOf(space, path, partitions, []);
  if (scheme === "gpt") return { ...disk, table: "gpt", areas, ...checkGpt(content) };
  const large = await withLargeSectors(space, disk, areas);
  const extended = (large ?? areas).find(({ role }) => role === "extended");
  const table = checkMsdos(content, extended?.start, large ? LARGE_SECTOR : SECTOR);
  return { ...disk, table: "msdos", areas: large ?? areas, ...table };
}

/** An MBR does not say how large a sector is. Returns the areas for large ones, if those hold more. */
async function withLargeSectors(
  space: Workspace,
  { path, content }: Pick<Disk, "path" | "content">,
  usual: readonly Area[],
): Promise<Area[] | undefined> {
  const scale = LARGE_SECTOR / SECTOR;
  if (usual.some(({ start, size }) => (start + size) * scale > content.size)) return undefined;
  const options = [`--sector-size=${LARGE_SECTOR}`];
  const areas = await areasOf(
    space,
    path,
    await readPartitions(space.runner, path, options),
    options,
  );
  const known = (list: readonly Area[]): number => list.filter(({ type }) => type).length;
  return known(areas) > known(usual) ? areas : undefined;
}

async function areasOf(
  space: Workspace,
  path: string,
  partitions: readonly Partition[],
  options: readonly string[],
): Promise<Area[]> {
  const command = ["partx", ...options, "--raw", "--noheadings", "--output=TYPE,FLAGS", "-", path];
  const rows = (await space.runner.read(command, { mayFail: true })).split("\n");
  const areas: Area[] = [];
  for (const [index, { number, start, size, role, name, uuid }] of partitions.entries()) {
    const [partitionType, flags] = rows[index]?.split(" ") ?? [];
    const range = { start, end: start + size };
    const found = role === "extended" ? {} : filesystemOf(await probeAt(space.runner, path, range));
    const entry = { number, start, size, role, name, partitionUuid: uuid, partitionType, flags };
    areas.push({ ...entry, ...found });
  }
  return areas;
}

async function contentOf(space: Workspace, path: string): Promise<Content> {
  const file = await space.open(path);
  const stats = await file.stat();
  const size = stats.isFile()
    ? stats.size
    : Number(await space.runner.read(["blockdev", "--getsize64", path]));
  const ranges = stats.isFile() ? await listData(space.runner, file, size) : [[0, size] as const];
  const source = fileSource(file.fd);
  const extents = ranges.map(([offset, end]) => ({
    ...{ offset, length: end - offset },
    ...{ source, position: offset },
  }));
  return new Content(size, extents);
}

function filesystemOf({ type, label, uuid }: Probed): Pick<Area, "type" | "label" | "uuid"> {
  return { type, label, uuid };
}

function whyNoTable(scheme: string | undefined, content: Content): string {
  if (scheme === undefined) return "it holds neither a partition table nor a known filesystem";
  if (scheme !== "PMBR") return `its partition table is of the type ${scheme}, which is not read`;
  if (content.size > 8192 && content.read(4096, 8).toString("latin1") === "EFI PART")
    return "its GPT is for sectors of 4096 bytes, and only those of 512 are read";
  return "its GPT is damaged, or the image is truncated";
}
