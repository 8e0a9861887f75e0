import { existsSync } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";
import { mayMakeDevices } from "../host/capabilities.js";
import { CHARACTER_DEVICES, LINKS } from "../host/devices.js";
import type { Host } from "../host/host.js";
import { BuildError, ifPresent } from "../report/errors.js";
import { mkfsCommand, type FilesystemOptions } from "./filesystems.js";
import type { Seed } from "./seed.js";

/** What a bootstrap tool puts in /dev when it may. */
const STATIC_DEVICES = { ...CHARACTER_DEVICES, console: "5 1", ptmx: "5 2" };

export interface ExtTarget {
  readonly image: string;
  readonly start: number;
  readonly size: number;
  readonly uuid: string;
}

/** Makes an ext filesystem from a directory, straight into its byte range of the image. */
export async function fillExt(
  host: Host,
  format: FilesystemOptions,
  directory: string,
  target: ExtTarget,
  seed?: Seed,
): Promise<void> {
  const { image, start, size, uuid } = target;
  const extended = [`offset=${start}`, ...(seed ? [`hash_seed=${seed.uuid(uuid)}`] : [])];
  // e2fsprogs takes a time of 0 for none.
  const env = seed && { E2FSPROGS_FAKE_TIME: String(Math.max(seed.epoch, 1)) };
  const command = [
    ...withExtended(mkfsCommand(format), extended),
    "-q",
    "-U",
    uuid,
    "-d",
    directory,
  ];
  await host.run([...command, image, `${Math.floor(size / 1024)}k`], {
    env,
    label: `mkfs.${format.type}`,
  });

  const inside = `${image}?offset=${start}`;
  const { mode, uid, gid } = await lstat(directory);
  const script = [
    ...Object.entries({ mode, uid, gid }).map(([field, value]) => `sif / ${field} ${value}`),
    ...(await missingDevices(directory)),
  ];
  // mke2fs copies these from the files, and no system call can set a change time.
  for (let inode = seed ? await usedInodes(host, inside) : 0; seed && inode > 10; inode--)
    script.push(`sif <${inode}> ctime @${seed.epoch}`, `sif <${inode}> atime @${seed.epoch}`);
  const { output } = await host.run(["debugfs", "-w", "-f", "-", inside], {
    input: `${script.join("\n")}\n`,
    env,
    onLine: (line) => /^(debugfs|Allocated inode|$)/.test(line),
  });
  // debugfs exits with 0 whatever happens.
  if (output.length > 0)
    throw new BuildError("debugfs could not complete the filesystem", { output });
}

/** mke2fs heeds only the last -E. */
function withExtended(command: readonly string[], ours: readonly string[]): string[] {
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

/** A new filesystem uses its inodes in order. */
async function usedInodes(host: Host, inside: string): Promise<number> {
  const header = await host.read(["debugfs", "-R", "stats -h", inside]);
  const field = (name: string): number =>
    Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(header)?.[1]);
  const used = field("Inode count") - field("Free inodes");
  if (!(used > 0)) throw new BuildError("debugfs could not read the new filesystem");
  return used;
}
