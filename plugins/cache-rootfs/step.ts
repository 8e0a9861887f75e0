import { existsSync } from "node:fs";
import { defineStep, key, rootfsFingerprint, tarballTools } from "vmdb2-ts";

export default defineStep({
  name: "cache-rootfs",
  summary: "Save the root filesystem as the rootfs tarball.",
  keys: {
    "cache-rootfs": key
      .mountedTag()
      .about("The root filesystem. Volumes mounted below it are saved too."),
    options: key
      .words()
      .default(["--one-file-system"])
      .about("Arguments for tar, such as `--exclude=./var/log/*`."),
    force: key.boolean().default(false).about("Replace a tarball that exists."),
  },
  effects: () => [{ kind: "tarball", action: "pack" }],
  needs: (_, { settings }) => tarballTools(settings.rootfsTarball),
  async run(values, { state, host, settings: { rootfsTarball }, steps }) {
    if (rootfsTarball === undefined) return;
    const root = state.root(values["cache-rootfs"]);
    const fingerprint = rootfsFingerprint(steps);
    if (existsSync(rootfsTarball) && !values.force) {
      const stored = await root.fingerprintOf(rootfsTarball);
      if (!stored || !fingerprint || stored === fingerprint) return;
    }
    const written = await root.pack(rootfsTarball, {
      fingerprint,
      options: values.options,
    });
    if (!written) host.info(`another build is writing ${rootfsTarball}, so this one does not`);
  },
});
