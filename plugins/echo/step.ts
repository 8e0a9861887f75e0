import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "echo",
  summary: "Print text when the build is verbose.",
  keys: {
    echo: key.text().about("The text."),
    teardown: key.text().optional().about("Text to print during the teardowns."),
  },
  effects: () => [],
  run({ echo, teardown }, { host, defer }) {
    host.print(echo);
    if (teardown !== undefined) defer("print", () => host.print(teardown));
  },
});
