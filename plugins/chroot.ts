import { defineStep, key, scriptRecipe } from "vmdb2-ts";

export default defineStep({
  name: "chroot",
  summary: "Run a shell script inside the image.",
  keys: {
    chroot: key.mountedTag().about("The root filesystem."),
    shell: key.body().about("The script. It stops at the first command that fails."),
    cache: key
      .boolean()
      .default(false)
      .about(
        "Promise that the result depends only on the script and the image, so that it can be cached.",
      ),
  },
  scripted: true,
  async run({ chroot, shell, cache }, { state }) {
    const root = state.root(chroot);
    await root.cached(scriptRecipe("chroot", shell, cache), () => root.script(shell));
  },
});
