import { BuildError, defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "error",
  summary: "Fail the build.",
  keys: {
    error: key.text().about("The message."),
    teardown: key.text().optional().about("Text to print during the teardowns, when verbose."),
  },
  effects: () => [],
  run({ error, teardown }, { host, defer }) {
    host.print(error);
    if (teardown !== undefined) defer("print", () => host.print(teardown));
    throw new BuildError(error);
  },
});
