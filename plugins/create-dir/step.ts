import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "create-dir",
  summary: "Create a directory in the image.",
  keys: {
    "create-dir": key.imagePath().about("The directory. Missing parents are made too."),
    perm: key.mode().default(0o755).about("Its mode."),
    uid: key.integer().default(0).about("Its owner."),
    gid: key.integer().default(0).about("Its group."),
  },
  effects: () => [],
  async run({ "create-dir": path, perm, uid, gid }, { state, host }) {
    const { files } = state.root();
    const [link, old] = [await files.stat(path, false), await files.stat(path)];
    const isSame = old && (old.mode & 0o7777) === perm && old.uid === uid && old.gid === gid;
    if (link?.isSymbolicLink() && !isSame) {
      const real = await files.realPath(path);
      host.warn(`${path} is a symbolic link, so the owner and mode are set on ${real}`);
    }
    await files.mkdir(path, { mode: perm, uid, gid });
  },
});
