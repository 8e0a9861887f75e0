import { defineStep, key } from "vmdb2-ts";
import { handleLink, replaceLink } from "../_shared/links.js";
import { watchFile } from "../_shared/readers.js";

export default defineStep({
  name: "create-file",
  summary: "Create a file in the image.",
  keys: {
    "create-file": key.imagePath().about("The file. Missing parents are made too."),
    contents: key.body().about("Its text. One final newline is dropped, as from every value."),
    perm: key.mode().default(0o644).about("Its mode."),
    uid: key.integer().default(0).about("Its owner."),
    gid: key.integer().default(0).about("Its group."),
    "replace-link": replaceLink,
  },
  effects: (values) => [{ kind: "file", path: values["create-file"] }],
  async run({ "create-file": path, contents, perm, uid, gid, "replace-link": replace }, context) {
    const { state, host } = context;
    const { files } = state.root();
    await handleLink(host, files, path, replace);
    await files.write(path, contents, { mode: perm, uid, gid });
    watchFile(context, path);
  },
});
