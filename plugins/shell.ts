import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "shell",
  summary: "Run a shell script on the host.",
  keys: {
    shell: key.body().about("The script. It stops at the first command that fails."),
    "root-fs": key.mountedTag().about("The volume whose directory the script gets as `$ROOT`."),
  },
  scripted: true,
  async run(values, { state }) {
    await state.root(values["root-fs"]).hostScript(values.shell);
  },
});
