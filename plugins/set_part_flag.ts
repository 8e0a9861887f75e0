import { defineStep, key, tool } from "vmdb2-ts";

export default defineStep({
  name: "set_part_flag",
  summary: "Set or clear a flag on a partition.",
  keys: {
    set_part_flag: key.disk().about("The image file or block device."),
    tag: key.tag().about("The partition."),
    flag: key.name().about("One of parted's flags, such as `boot`, `esp`, `bios_grub` or `lvm`."),
    state: key
      .choice("enabled", "disabled")
      .default("enabled")
      .about("Whether to set or clear it."),
  },
  needs: () => [tool("parted")],
  async run(values, { state }) {
    const disk = await state.disk(values.set_part_flag);
    await disk.setFlag(state.volume(values.tag), values.flag, values.state === "enabled");
  },
});
