import { existsSync } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";
import { mayMakeDevices } from "../../../host/machine/capabilities.js";
import { CHARACTER_DEVICES, LINKS } from "../../../host/devices/devices.js";
import type { Host } from "../../../host/host.js";
import { whenAllEnd } from "../../../host/when-all-end.js";
import { BuildError, ifPresent } from "../../../report/errors.js";
import { Debugfs } from "./debugfs.js";
import { losesBlocks, restoreAllocation } from "./ext-allocation.js";
import { mkfsCommand, type FilesystemOptions } from "../../filesystems.js";
import type { Seed } from "../seed.js";
import type { StagedFile } from "../survey.js";
import { splitTime } from "../../times.js";

const LAST_RESERVED_INODE = 10;

/** The device nodes that a bootstrap tool puts in /dev when it runs as root. */
const STATIC_DEVICES = { ...CHARACTER_DEVICES, console: "5 1", ptmx: "5 2" };

/** The chattr flags s, u, c, S, i, a, d, A, j, t, D, T and P. */
export const EXT_FLAGS = 0x2003c0ff;

export interface ExtTarget {
  readonly image: string;
  readonly start: number;
  readonly size: number;
  readonly uuid: string;
  /** Puts the files into the empty filesystem, in place of mke2fs. It must keep their exact times. */
  readonly copy?: () => Promise<void>;
}

/** Makes an ext filesystem from a directory, straight into its byte range of the image. mke2fs does not wait for `surveying`. */
export async function fillExt(
  host: Host,
  format: FilesystemOptions,
  directory: string,
  surveying: readonly StagedFile[] | Promise<readonly StagedFile[]>,
  target: ExtTarget,
  seed?: Seed,
): Promise<void> {
  const { image, start, size, uuid, copy } = target;
  const extended = [`offset=${start}`, ...(seed ? [`hash_seed=${seed.uuid(uuid)}`] : [])];
  const env = seed?.e2fsprogsEnvironment;
  const command = [
    ...withExtended(mkfsCommand(format), extended),
    "-q",
    "-U",
    uuid,
    ...(copy ? [] : ["-d", directory]),
  ];
  const making = host.run([...command, image, `${Math.floor(size / 1024)}k`], {
    env,
    label: `mkfs.${format.type}`,
  });
  const [files] = await whenAllEnd([surveying, making.then(copy)]);

  const debugfs = new Debugfs(host, image, start, env);
  await restoreSizes(debugfs, files);
  const incomplete = files.filter(
    (file) => losesBlocks(file) || file.flags & EXT_FLAGS || (!copy && extraTime(file) !== 0),
  );
  const inodes = [...(await debugfs.inodesOf(incomplete))];
  await restoreAllocation(
    debugfs,
    inodes.filter(([file]) => losesBlocks(file)),
  );

  const { mode, uid, gid, mtimeMs } = await lstat(directory);
  const top = { mode, uid, gid, mtime: `@${Math.floor(mtimeMs / 1000)}` };
  const script = [
    ...(await missingDevices(directory)),
    ...Object.entries(top).map(([field, value]) => `sif / ${field} ${value}`),
    ...(await flagCommands(debugfs, inodes)),
    ...(await timeCommands(debugfs, inodes)),
  ];
  // mke2fs copies change and access times from the files, and no system call can set a change time.
  if (seed) {
    for (let inode = await usedInodes(debugfs); inode > LAST_RESERVED_INODE; inode--)
      script.push(`sif <${inode}> ctime @${seed.epoch}`, `sif <${inode}> atime @${seed.epoch}`);
  }
  await debugfs.change(script);
  await debugfs.recountQuotas();
}

/** With inline_data, mke2fs ends a file after its last block that is not zeros. */
async function restoreSizes(debugfs: Debugfs, files: readonly StagedFile[]): Promise<void> {
  if (!(await debugfs.hasFeature("inline_data"))) return;
  const atRisk = files.filter(
    ({ stats, hasZeros, written }) =>
      stats.isFile() && (hasZeros || (written.at(-1)?.[1] ?? 0) < stats.size),
  );
  const inodes = [...(await debugfs.inodesOf(atRisk))];
  await debugfs.change(inodes.map(([{ stats }, inode]) => `sif <${inode}> size ${stats.size}`));
}

type Inodes = readonly (readonly [StagedFile, number])[];

/** Adds each file's chattr flags to those that say how its inode is stored. */
async function flagCommands(debugfs: Debugfs, inodes: Inodes): Promise<string[]> {
  const flagged = inodes.filter(([file]) => file.flags & EXT_FLAGS);
  const statuses = await debugfs.ask(flagged.map(([, inode]) => `stat <${inode}>`));
  return flagged.map(([file, inode], index) => {
    const present = Number(/Flags: (0x\w+)/.exec(statuses[index] ?? "")?.[1]);
    return `sif <${inode}> flags ${present | (file.flags & EXT_FLAGS)}`;
  });
}

/** mke2fs drops nanoseconds, and wraps years after 2038. Inodes of 128 bytes have room for neither. */
async function timeCommands(debugfs: Debugfs, inodes: Inodes): Promise<string[]> {
  const [inodeSize] = await debugfs.header("Inode size");
  if (inodeSize === 128) return [];
  return inodes
    .filter(([file]) => extraTime(file) !== 0)
    .map(([file, inode]) => `sif <${inode}> mtime_extra ${extraTime(file)}`);
}

/** The inode's field for a modification time's nanoseconds and the two high bits of its seconds. */
function extraTime(file: StagedFile): number {
  const { seconds, nanoseconds } = splitTime(file.stats.mtimeNs);
  const era = (seconds - BigInt.asIntN(32, seconds)) >> 32n;
  return nanoseconds * 4 + Number(era & 3n);
}

/**
 * Adds our extended options to a mke2fs command. It reads only the last -E, so the spec's are
 * repeated there.
 */
export function withExtended(command: readonly string[], ours: readonly string[]): string[] {
  const theirs = command.flatMap((word, at) =>
    command[at - 1] === "-E" ? word : (/^-E(.+)/.exec(word)?.[1] ?? []),
  );
  return [...command, "-E", [...ours, ...theirs.slice(-1)].join(",")];
}

/** Commands for debugfs that give a system's /dev what could not be made in it without root. */
async function missingDevices(directory: string): Promise<string[]> {
  const dev = join(directory, "dev");
  const isSystem =
    existsSync(join(directory, "var/lib/dpkg")) && (await ifPresent(lstat(dev)))?.isDirectory();
  if (mayMakeDevices() || !isSystem) return [];
  const commands = {
    ...Object.fromEntries(
      Object.entries(LINKS).map(([name, target]) => [name, [`symlink ${name} ${target}`]]),
    ),
    ...Object.fromEntries(
      Object.entries(STATIC_DEVICES).map(([name, number]) => [
        name,
        [`mknod ${name} c ${number}`, `sif ${name} mode 020666`],
      ]),
    ),
    pts: ["mkdir pts"],
    shm: ["mkdir shm"],
  };
  const present = await readdir(dev);
  return [
    "cd /dev",
    ...Object.entries(commands).flatMap(([name, lines]) => (present.includes(name) ? [] : lines)),
  ];
}

/**
 * How many inodes are in use. In a new filesystem, that is also the highest inode number in use.
 */
async function usedInodes(debugfs: Debugfs): Promise<number> {
  const [count = 0, free = 0] = await debugfs.header("Inode count", "Free inodes");
  const used = count - free;
  if (!(used > 0)) throw new BuildError("debugfs could not read the new filesystem");
  return used;
}
