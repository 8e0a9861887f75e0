import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "apt",
  summary: "Install packages.",
  keys: {
    apt: key.choice("install").about("What to do."),
    packages: key
      .list(key.name())
      .default([])
      .about("The packages, as apt-get takes them: `vim`, `vim=VERSION`, `vim/SUITE`."),
    tag: key.mountedTag().alias("fs-tag").about("The root filesystem."),
    recommends: key.boolean().default(true).about("Install recommended packages too."),
    clean: key.boolean().default(true).about("Remove the downloaded package files from the image."),
  },
  run: ({ tag, packages, recommends, clean }, { state }) =>
    state.root(tag).apt.install(packages, { recommends, clean }),
});
