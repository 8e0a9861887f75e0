import { dirname } from "node:path";
import { BuildError, defineStep, key } from "vmdb2-ts";
import { archiveTools, below, withUnpacked } from "./archive.js";
import { fatTest } from "../_shared/fat.js";
import { handleLink, replaceLink } from "../_shared/links.js";

export default defineStep({
  name: "download",
  summary: "Download a file into the image, or unpack an archive there.",
  keys: {
    download: key.imagePath().about("The file to make; with `unpack`, the directory to fill."),
    url: key
      .name()
      .map((url) => {
        if (/^https?:\/\/[^/\s]\S*$/.test(url)) return url.replace(/#[^@]*$/, "");
        throw new BuildError("must be an http or https address, without spaces", {
          hint: "write a space as %20; for a file on the host, use a copy-file step",
        });
      })
      .about("The HTTP or HTTPS address."),
    sha256: key
      .name()
      .map((sum) => {
        if (/^[\da-f]{64}$/i.test(sum.trim())) return sum.trim().toLowerCase();
        throw new BuildError("must be 64 hexadecimal digits");
      })
      .about("The file's checksum, as `sha256sum` prints it."),
    unpack: key.boolean().default(false).about("Unpack it, as a tar or zip archive."),
    "strip-components": key
      .integer()
      .default(0)
      .about("For `unpack`: how many top directories to drop, such as `1` for `app-1.0/`."),
    perm: key.mode().optional().about("The file's mode. By default `0644`. Not for `unpack`."),
    uid: key
      .integer()
      .default(0)
      .about("The owner of what is written. Missing parents are root's."),
    gid: key.integer().default(0).about("Its group."),
    "replace-link": replaceLink,
    cache: key
      .boolean()
      .optional()
      .about("`false` always downloads. `true` caches it even for an encrypted volume."),
  },
  effects: ({ download, unpack }) => [{ kind: "file", path: download, isTree: unpack }],
  check({ download: path, unpack, perm, "strip-components": levels }, checker) {
    if (!unpack && levels > 0)
      checker.error("strip-components", '"strip-components" goes with "unpack: true"');
    if (unpack && perm !== undefined)
      checker.warn("perm", '"perm" is ignored, since an archive has its own modes');
    if (!unpack && path.endsWith("/"))
      checker.error(
        "download",
        `${path} names a directory`,
        'add the file\'s name, or "unpack: true"',
      );
  },
  needs: ({ url, unpack }) => (unpack ? archiveTools(url) : []),

  async run(values, { state, host }) {
    const { download: path, perm: mode = 0o644, uid, gid } = values;
    const root = state.root();
    const { files } = root;
    const beforeFile = (target: string): Promise<void> =>
      handleLink(host, files, target, values["replace-link"]);
    await root.download(values, async (file) => {
      if (!values.unpack) {
        await beforeFile(path);
        return files.copyIn(file, path, { mode, uid, gid });
      }
      await files.mkdir(dirname(await files.realPath(path)));
      // The archive is unpacked aside, where no link of the image's can lead tar to the host.
      return withUnpacked(host, file, async (directory) =>
        root.copyTree(await below(directory, values["strip-components"]), path, {
          uid,
          gid,
          umask: 0o7022,
          parentMode: 0o755,
          acls: false,
          confined: true,
          isOnFat: fatTest(state, files),
          beforeFile,
        }),
      );
    });
  },
});
