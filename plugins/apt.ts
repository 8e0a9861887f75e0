import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "apt",
  summary: "Install packages.",
  keys: {
    apt: key.choice("install").about("What to do."),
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
    tag: key.mountedTag().alias("fs-tag").about("The root filesystem."),
    recommends: key.boolean().default(true).about("Install recommended packages too."),
    clean: key.boolean().default(true).about("Remove the downloaded package files from the image."),
    cache: key
      .boolean()
      .optional()
      .about("`false` always does the work. `true` caches it even on an encrypted volume."),
  },
  run: ({ tag, packages, recommends, clean, cache }, { state }) =>
    state.root(tag).apt.install(packages, { recommends, clean, cache }),
});
