import { existsSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { BuildError } from "../report/errors.js";
import { isRoot } from "./capabilities.js";
import type { Runner } from "./runner.js";

/** A Debian system's ids go up to 65534. */
export const SYSTEM_IDS = 65535;

const UNSHARE = [
  "unshare",
  "--mount",
  "--propagation=slave",
  "--uts",
  "--pid",
  "--fork",
  "--kill-child",
  "--mount-proc",
];
/** The shell is process 1: it reaps orphans, and its exit ends them all. */
const INIT = ["sh", "-c", '"$@"; exit $?', "vmdb2-ts"];

const BLOCKS = [
  ["kernel.apparmor_restrict_unprivileged_userns", "1", "0"],
  ["kernel.unprivileged_userns_clone", "0", "1"],
  ["user.max_user_namespaces", "0", "10000"],
] as const;

/**
 * The command prefix that runs a program in mount and PID namespaces of its own, so that the
 * kernel clears up whatever way it ends. Undefined where namespaces are forbidden.
 */
export async function isolation(runner: Runner): Promise<string[] | undefined> {
  const { status } = await runner.run([...UNSHARE, "true"], { mayFail: true });
  return status === 0 ? [...UNSHARE, ...INIT] : undefined;
}

/** Like `isolation`, for a caller who may not mount: the program is root of a user namespace. */
export async function rootlessIsolation(runner: Runner): Promise<string[]> {
  const prefix = [...userNamespace(), ...UNSHARE];
  const { status, output } = await runner.run(
    [...prefix, "mount", "-t", "tmpfs", "probe", "/proc"],
    { mayFail: true },
  );
  if (status === 0) return [...prefix, ...INIT];
  const [name, , wanted] =
    BLOCKS.find(
      ([setting, blocking]) => read(`/proc/sys/${setting.replace(".", "/")}`).trim() === blocking,
    ) ?? [];
  throw new BuildError(
    "a build without the right to mount needs user namespaces, and this host blocks them",
    {
      output,
      hint: name
        ? `run the build with sudo, or allow them: sudo sysctl -w ${name}=${wanted}`
        : "run the build with sudo; give a container --cap-add SYS_ADMIN --security-opt apparmor=unconfined",
    },
  );
}

/** The first of the caller's subordinate ids in /etc/subuid or /etc/subgid. */
export function subordinateIds(file: string): number {
  const uid = String(process.getuid?.());
  const name = userName() ?? uid;
  const ranges = read(file)
    .split("\n")
    .map((line) => line.split(":"));
  const [, first] =
    ranges.find(
      ([owner, , count]) => [name, uid].includes(owner ?? "") && Number(count) >= SYSTEM_IDS,
    ) ?? [];
  if (first) return Number(first);
  throw new BuildError(
    `${file} gives ${name} no range of 65536 subordinate ids, which a build without root needs`,
    {
      hint: `run the build with sudo, or once: sudo usermod --add-subuids 1000000-1065535 --add-subgids 1000000-1065535 ${name}`,
    },
  );
}

/** Only a process outside the namespace can give it its ids; unshare itself cannot before 2.38. */
function userNamespace(): string[] {
  const map = isRoot()
    ? ["uid", "gid"].map((kind) => `echo 0 0 ${SYSTEM_IDS + 1} >/proc/$$/${kind}_map`)
    : ["u", "g"].map(
        (kind) =>
          `new${kind}idmap $$ 0 $(id -${kind}) 1 1 ${subordinateIds(`/etc/sub${kind}id`)} ${SYSTEM_IDS}`,
      );
  const outside = `here=$(readlink /proc/$$/ns/user)
    { while [ "$(readlink /proc/$$/ns/user)" = "$here" ]; do sleep .005; done; ${map.join(" && ")} || kill $$; } &
    exec unshare --user sh -c 'until read -r _ </proc/self/gid_map; do sleep .005; done; exec "$@"' sh "$@"`;
  return ["sh", "-c", outside, "sh"];
}

function userName(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}

function read(path: string): string {
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}
