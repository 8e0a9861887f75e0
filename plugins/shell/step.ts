import { defineStep, key, scriptRecipe } from "vmdb2-ts";
import { scriptCache } from "../_shared/cache-keys.js";

export default defineStep({
  name: "shell",
  summary: "Run a shell script on the host.",
  keys: {
    shell: key.body().about("The script. It stops at the first command that fails."),
    "root-fs": key.mountedTag().about("The volume whose directory the script gets as `$ROOT`."),
    cache: scriptCache(),
  },
  scripted: true,
  effects: ({ shell }) => [{ kind: "code", text: shell }],
  async run(values, { state }) {
    const root = state.root(values["root-fs"]);
    await root.cached(scriptRecipe("shell", values.shell, values.cache), () =>
      root.hostScript(values.shell),
    );
  },
});
