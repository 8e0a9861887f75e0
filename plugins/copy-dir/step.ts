import { BuildError, defineStep, key, type ImageFiles } from "vmdb2-ts";
import { fatTest } from "../_shared/fat.js";
import { handleLink, replaceLink } from "../_shared/links.js";
import { entryOf } from "../_shared/system.js";
import { watchFile } from "../_shared/readers.js";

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
    acls: key.boolean().default(false).about("Copy ACLs too."),
    "replace-link": replaceLink,
  },
  effects: (values) => [{ kind: "file", path: values["copy-dir"], isTree: true }],
  check({ uid, gid, user, group }, checker) {
    if (uid !== undefined && user !== undefined)
      checker.warn("uid", '"uid" is ignored, since "user" is given too');
    if (gid !== undefined && group !== undefined)
      checker.warn("gid", '"gid" is ignored, since "group" is given too');
  },
  async run(values, context) {
    const { state, host } = context;
    const root = state.root();
    const { files } = root;
    const uid = (await lookUp(files, "user", values.user)) ?? values.uid ?? 0;
    const gid = (await lookUp(files, "group", values.group)) ?? values.gid ?? 0;
    await root.copyTree(values.src, values["copy-dir"], {
      uid,
      gid,
      umask: values.umask,
      parentMode: values.perm,
      acls: values.acls,
      isOnFat: fatTest(state, files),
      beforeFile: (path) => {
        watchFile(context, path);
        return handleLink(host, files, path, values["replace-link"]);
      },
    });
  },
});

async function lookUp(
  files: ImageFiles,
  kind: "user" | "group",
  name?: string,
): Promise<number | undefined> {
  if (name === undefined) return undefined;
  const id = (await entryOf(files, kind === "user" ? "passwd" : "group", name))?.[2];
  if (id === undefined)
    throw new BuildError(`the image has no ${kind} "${name}"`, {
      key: kind,
      hint: `create the ${kind} in an earlier step`,
    });
  return Number(id);
}
