import { defineStep, key, scriptRecipe } from "vmdb2-ts";
import { expectsRoot } from "./root-variable.js";
import { scriptCache } from "../_shared/cache-keys.js";

export default defineStep({
  name: "chroot",
  summary: "Run a shell script inside the image.",
  keys: {
    chroot: key.mountedTag().about("The root filesystem."),
    shell: key.body().about("The script. It stops at the first command that fails."),
    cache: scriptCache(),
  },
  scripted: true,
  effects: ({ shell }) => [{ kind: "code", text: shell }],
  check({ shell }, checker) {
    // This is no error: "$ROOT/etc" happens to name the right directory.
    if (process.env.ROOT === undefined && expectsRoot(shell))
      checker.warn(
        "chroot",
        "the script uses $ROOT, which is empty in a chroot step",
        'the image is "/" here, and the host is out of reach; a shell step has both',
      );
  },
  async run({ chroot, shell, cache }, { state }) {
    const root = state.root(chroot);
    await root.cached(scriptRecipe("chroot", shell, cache), () => root.script(shell));
  },
});
