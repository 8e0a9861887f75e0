import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "chroot",
  summary: "Run a shell script inside the image.",
  keys: {
    chroot: key.mountedTag().about("The root filesystem."),
    shell: key.body().about("The script. It stops at the first command that fails."),
  },
  scripted: true,
  async run({ chroot, shell }, { state }) {
    await state.root(chroot).script(shell);
  },
});
