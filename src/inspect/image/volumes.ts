import { BuildError, toProblem } from "../../report/errors.js";
import type { Content } from "../../storage/read/content.js";
import { READERS } from "../../storage/read/readers.js";
import { Unreadable, type Filesystem } from "../../storage/read/tree.js";
import type { Workspace } from "../../storage/read/workspace.js";
import type { Area, Disk } from "./disk.js";

const REASONS: Readonly<Partial<Record<string, string>>> = {
  crypto_LUKS: "it is encrypted with LUKS",
  BitLocker: "it is encrypted with BitLocker",
  LVM2_member: "it belongs to LVM, whose volumes have no reader here",
  swap: "it is swap space",
};

export interface Volume {
  readonly area: Area;
  readonly content: Content;
  readonly filesystem?: Filesystem;
  /** Why its files cannot be read. An extended partition has neither this nor a filesystem. */
  readonly unreadable?: string;
}

export async function readVolume(space: Workspace, disk: Disk, area: Area): Promise<Volume> {
  const { number: partition, start, size, type, role } = area;
  const volume = { area, content: disk.content.slice(start, size) };
  if (role === "extended") return volume;
  if (!type) return { ...volume, unreadable: "it holds no known filesystem" };
  const read = READERS[type];
  if (!read) return { ...volume, unreadable: REASONS[type] ?? `${type} has no reader here` };
  try {
    const { descriptor, path } = disk;
    const raw = { space, partition, descriptor, start, content: volume.content };
    return { ...volume, filesystem: await read(raw, path) };
  } catch (error) {
    if (error instanceof Unreadable) return { ...volume, unreadable: error.message };
    space.signal.throwIfAborted();
    // An error of the host, such as a full disk, says nothing about the image.
    if (error instanceof Error && "syscall" in error) throw error;
    const place = partition ? ` in partition ${partition}` : "";
    throw withContext(`the ${type} filesystem${place} is damaged`, error);
  }
}

export function withContext(context: string, error: unknown): BuildError {
  const { message, hint, output } = toProblem(error);
  return new BuildError(`${context}: ${message}`, { hint, output, cause: error });
}
