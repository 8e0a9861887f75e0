import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "virtual-filesystems",
  summary: "Mount /proc, /dev, /sys and /run in the image until the end of the build.",
  keys: {
    "virtual-filesystems": key
      .mountedTag()
      .formerly("mount-virtual-filesystems")
      .about("The root filesystem."),
  },
  effects: () => [],
  run: (values, { state }) => state.root(values["virtual-filesystems"]).mountVirtualFilesystems(),
});
