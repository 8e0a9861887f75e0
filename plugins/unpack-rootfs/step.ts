import { existsSync } from "node:fs";
import { defineStep, key, ROOTFS_UNPACKED, rootfsFingerprint, tarballTools } from "vmdb2-ts";

export default defineStep({
  name: "unpack-rootfs",
  summary: "Unpack the rootfs tarball, if there is one.",
  keys: { "unpack-rootfs": key.mountedTag().about("The root filesystem.") },
  sets: [ROOTFS_UNPACKED],
  effects: () => [{ kind: "tarball", action: "unpack" }],
  needs: (_, { settings }) => tarballTools(settings.rootfsTarball),
  async run(values, { state, host, settings: { rootfsTarball }, steps }) {
    if (rootfsTarball === undefined || !existsSync(rootfsTarball)) return;
    const root = state.root(values["unpack-rootfs"]);
    const [stored, wanted] = [await root.fingerprintOf(rootfsTarball), rootfsFingerprint(steps)];
    if (stored && wanted && stored !== wanted) {
      host.info(`${rootfsTarball} was made for different steps, so the system is built afresh`);
      return;
    }
    await root.unpack(rootfsTarball);
    state.flags.add(ROOTFS_UNPACKED);
  },
});
