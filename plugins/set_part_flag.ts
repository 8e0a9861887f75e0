import { defineStep, key, tool } from "vmdb2-ts";
import { layoutOf } from "./planning/layout.js";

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
  check({ tag, flag, state }, checker) {
    const made = checker.earlier.find(
      ({ name, values }) => name === "mkpart" && values.tag === tag,
    );
    const type = made?.values.type;
    if (typeof type !== "string" || state !== "enabled") return;
    const isGpt = layoutOf(String(made?.values.device), checker.earlier).table === "gpt";
    const isEsp = flag === "esp" || (flag === "boot" && isGpt);
    // parted stores these flags as the partition's type.
    const isType = isEsp || /^(bios_grub|lvm|raid|swap|prep|msftdata|bls_boot)$/.test(flag);
    const isSame = isEsp ? /^(esp|ef|ef00|c12a7328-.*)$/.test(type) : type === flag;
    if (isType && !isSame)
      checker.warn(
        "flag",
        `the flag "${flag}" replaces the type that mkpart gave "${tag}"`,
        'keep one of them; to mark a partition bootable, use "attributes: legacy-boot" in mkpart',
      );
  },
  needs: () => [tool("parted")],
  async run(values, { state }) {
    const disk = await state.disk(values.set_part_flag);
    await disk.setFlag(state.volume(values.tag), values.flag, values.state === "enabled");
  },
});
