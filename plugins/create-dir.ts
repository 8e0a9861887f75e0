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
  run: ({ "create-dir": path, perm, uid, gid }, { state }) =>
    state.root().files.mkdir(path, { mode: perm, uid, gid }),
});
