import { lstat, readdir, readlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { BuildError, defineStep, key, type ImageFiles } from "vmdb2-ts";

export default defineStep({
  name: "copy-dir",
  summary: "Copy a directory's contents from the host into the image.",
  keys: {
    "copy-dir": key.imagePath().about("The directory to copy into."),
    src: key.hostDirectory().about("The directory on the host."),
    perm: key
      .mode()
      .default(0o755)
      .about("The mode of that directory and its parents, where they must be made."),
    umask: key.umask().default(0o022).about("Bits to clear from every mode."),
    uid: key.integer().optional().about("The owner of all that is copied. By default root."),
    gid: key.integer().optional().about("The group of all that is copied. By default root."),
    user: key.name().optional().about("The owner, as a name in the image."),
    group: key.name().optional().about("The group, as a name in the image."),
  },
  check({ uid, gid, user, group }, checker) {
    if (uid !== undefined && user !== undefined)
      checker.warn("uid", '"uid" is ignored, since "user" is given too');
    if (gid !== undefined && group !== undefined)
      checker.warn("gid", '"gid" is ignored, since "group" is given too');
  },
  async run(values, { state }) {
    const { files } = state.root();
    const uid = (await lookUp(files, "user", values.user)) ?? values.uid ?? 0;
    const gid = (await lookUp(files, "group", values.group)) ?? values.gid ?? 0;
    const attributes = (mode: number) => ({ mode: mode & 0o7777 & ~values.umask, uid, gid });

    // A directory that is there keeps its owner and mode: copying into / must not change /etc.
    const make = async (path: string, mode: number): Promise<void> => {
      if ((await files.stat(path))?.isDirectory()) return;
      await make(dirname(path), values.perm);
      await files.mkdir(path, attributes(mode));
    };
    const copy = async (source: string, target: string): Promise<void> => {
      for (const name of (await readdir(source)).sort()) {
        const [from, to] = [join(source, name), join(target, name)];
        const stats = await lstat(from);
        if (stats.isSymbolicLink()) await files.symlink(await readlink(from), to, { uid, gid });
        else if (stats.isFile()) await files.copyIn(from, to, attributes(stats.mode));
        else if (stats.isDirectory()) {
          await make(to, stats.mode);
          await copy(from, to);
        } else
          throw new BuildError(`${from} is a special file, which cannot be copied`, { key: "src" });
      }
    };
    const target = await files.realPath(values["copy-dir"]);
    await make(target, values.perm);
    await copy(values.src, target);
  },
});

async function lookUp(
  files: ImageFiles,
  kind: "user" | "group",
  name?: string,
): Promise<number | undefined> {
  if (name === undefined) return undefined;
  const database = (await files.read(kind === "user" ? "/etc/passwd" : "/etc/group")) ?? "";
  const id = database
    .split("\n")
    .map((line) => line.split(":"))
    .find(([entry]) => entry === name)?.[2];
  if (id === undefined)
    throw new BuildError(`the image has no ${kind} "${name}"`, {
      key: kind,
      hint: `create the ${kind} in an earlier step`,
    });
  return Number(id);
}
