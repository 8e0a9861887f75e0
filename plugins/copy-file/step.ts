import { defineStep, key } from "vmdb2-ts";
import { handleLink, replaceLink } from "../_shared/links.js";
import { watchFile } from "../_shared/readers.js";

export default defineStep({
  name: "copy-file",
  summary: "Copy a file from the host into the image.",
  keys: {
    "copy-file": key.imagePath().about("The file to make. Missing parents are made too."),
    src: key.hostFile().about("The file on the host."),
    perm: key.mode().default(0o644).about("Its mode."),
    uid: key.integer().default(0).about("Its owner."),
    gid: key.integer().default(0).about("Its group."),
    "replace-link": replaceLink,
  },
  effects: (values) => [{ kind: "file", path: values["copy-file"] }],
  async run({ "copy-file": path, src, perm, uid, gid, "replace-link": replace }, context) {
    const { state, host } = context;
    const { files } = state.root();
    await handleLink(host, files, path, replace);
    await files.copyIn(src, path, { mode: perm, uid, gid });
    watchFile(context, path);
  },
});
