import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "include",
  summary: "Take steps from another file.",
  keys: {
    include: key.name().about("The file, relative to the one that includes it."),
    variables: key
      .mapping()
      .default({})
      .alias("vars")
      .about("Variables for that file, beside the present ones."),
  },
  includes: ({ include, variables }) => ({ file: include, variables }),
  run: () => undefined,
});
