import type { ImageFiles, Root } from "vmdb2-ts";
import { entryOf } from "../_shared/system.js";

/** What a directory gets when it is made only as a file's parent, or is the top of a new volume. */
const UNCHOSEN_MODE = 0o755;

export async function accountOf(
  files: ImageFiles,
  user: string,
): Promise<{ uid: number; gid: number; home: string; shell: string } | undefined> {
  const fields = await entryOf(files, "passwd", user);
  const [, , uid, gid, , home = "/", shell] = fields ?? [];
  return fields && { uid: Number(uid), gid: Number(gid), home, shell: shell || "/bin/sh" };
}

/** Does for a home that was there already what useradd does only for one that it makes. */
export async function adoptHome(root: Root, user: string): Promise<void> {
  const { files } = root;
  const { uid, gid, home } = (await accountOf(files, user)) ?? {};
  // A link may lead to files that belong to the system.
  const stats = home === undefined ? undefined : await files.stat(home, false);
  if (home === undefined || !stats?.isDirectory()) return;
  await addMissing(root, "/etc/skel", home);
  const roots = [home, "-xdev", "-path", `${home}/lost+found`, "-prune", "-o", "-uid", "0"];
  await root.run(["find", ...roots, "-exec", "chown", "-h", `${uid ?? 0}:${gid ?? 0}`, "{}", "+"]);
  if ((stats.mode & 0o7777) === UNCHOSEN_MODE)
    await files.mkdir(home, { mode: await homeMode(files) });
}

async function addMissing(root: Root, source: string, target: string): Promise<void> {
  const { files } = root;
  for (const name of await files.list(source)) {
    const [from, to] = [`${source}/${name}`, `${target}/${name}`];
    const there = await files.stat(to, false);
    if (!there) await root.run(["cp", "--archive", from, to]);
    else if (there.isDirectory() && (await files.stat(from))?.isDirectory())
      await addMissing(root, from, to);
  }
}

async function homeMode(files: ImageFiles): Promise<number> {
  const settings = (await files.read("/etc/login.defs")) ?? "";
  const octal = (name: string): number | undefined => {
    const digits = new RegExp(`^\\s*${name}\\s+([0-7]+)`, "m").exec(settings)?.[1];
    return digits === undefined ? undefined : parseInt(digits, 8);
  };
  return octal("HOME_MODE") ?? 0o777 & ~(octal("UMASK") ?? 0o022);
}

export async function authorize(
  files: ImageFiles,
  user: string,
  keys: readonly string[],
): Promise<void> {
  const { uid, gid, home = "/" } = (await accountOf(files, user)) ?? {};
  const path = `${home}/.ssh/authorized_keys`;
  await files.mkdir(`${home}/.ssh`, { uid, gid, mode: 0o700 });
  const lines = new Set([...((await files.read(path)) ?? "").split("\n").filter(Boolean), ...keys]);
  await files.write(path, `${[...lines].join("\n")}\n`, { uid, gid, mode: 0o600 });
}
