import { defineStep, key } from "vmdb2-ts";
import { installCache } from "../_shared/cache-keys.js";
import { preseed } from "./preseed.js";
import { headOf } from "../_shared/host-files.js";
import { checkPackage } from "./packages.js";
import { installedClaim, stateClaim } from "../_shared/package-claims.js";

const DEB_MAGIC = "!<arch>\ndebian-binary";

export default defineStep({
  name: "apt",
  summary: "Install, remove or upgrade packages.",
  keys: {
    apt: key
      .choice("install", "remove", "purge", "upgrade", "autoremove", "hold")
      .about("What to do, as in `apt: install` with `packages: [vim]`."),
    packages: key
      .list(key.name())
      .default([])
      // A template gives one text, however many packages it names.
      .map((items) =>
        items.flatMap((item) => (/^[?~]/.test(item) ? item : item.trim().split(/\s+/))),
      )
      .about(
        "The packages, as apt-get takes them: `vim`, `vim=VERSION`, `vim/SUITE`. An item may hold several.",
      ),
    debs: key.list(key.hostFile()).default([]).about("Package files on the host to install."),
    preseed,
    tag: key.mountedTag().alias("fs-tag").about("The root filesystem."),
    recommends: key.boolean().default(true).about("Install recommended packages too."),
    clean: key.boolean().default(true).about("Remove the downloaded package files from the image."),
    cache: installCache,
  },
  effects: ({ apt, tag, packages, recommends }) => [
    {
      kind: "packages",
      root: tag,
      names: apt === "install" ? packages : [],
      recommends,
      ...(/remove|purge/.test(apt) && { removes: packages }),
    },
  ],
  check({ apt: action, packages, debs, tag }, checker) {
    if (action !== "install" && debs.length > 0)
      checker.error("debs", `"debs" goes with "apt: install", not with "apt: ${action}"`);
    if (action === "hold" && packages.length === 0)
      checker.error("apt", '"apt: hold" needs "packages"');
    for (const file of debs) {
      const head = headOf(file, DEB_MAGIC.length)?.toString("latin1") ?? DEB_MAGIC;
      if (head !== DEB_MAGIC) checker.error("debs", `${file} is not a Debian package`);
    }
    for (const item of action === "install" ? packages : []) checkPackage(item, tag, checker);
  },
  hostFiles: ({ debs }) => debs,
  claims({ apt, packages }, { after }) {
    if (apt === "install") return installedClaim(packages, after);
    return apt === "upgrade"
      ? []
      : stateClaim(packages, apt === "hold" ? "held" : "removed", after);
  },
  run: ({ apt: action, tag, packages, ...options }, { state }) =>
    state.root(tag).apt[action](packages, options),
});
