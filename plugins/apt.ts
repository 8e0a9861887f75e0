import { defineStep, key } from "vmdb2-ts";
import { packageProblem } from "./planning/packages.js";
import { installCache } from "./keys/cache.js";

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
    cache: installCache,
  },
  check({ packages, tag }, checker) {
    for (const item of packages) {
      const problem = packageProblem(item, tag, checker.earlier);
      if (problem) checker[problem.level]("packages", problem.message, problem.hint);
    }
  },
  run: ({ tag, packages, recommends, clean, cache }, { state }) =>
    state.root(tag).apt.install(packages, { recommends, clean, cache }),
});
