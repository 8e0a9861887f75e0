import { defineStep, key, tool } from "vmdb2-ts";

/** The flags that parted stores as a type, each with that type's names, codes and start of GUID. */
const TYPES = new Map([
  ["esp", ["esp", "ef", "ef00", "c12a7328"]],
  ["bios_grub", ["ef02", "21686148"]],
  ["bls_boot", ["xbootldr", "ea", "ea00", "bc13c2ff"]],
  ["lvm", ["8e", "8e00", "e6d6d379"]],
  ["raid", ["fd", "fd00", "a19d880f"]],
  ["swap", ["swap", "82", "8200", "0657fd6d"]],
  ["prep", ["41", "4100", "9e1a2d38"]],
  ["msftdata", ["0700", "ebd0a0a2"]],
]);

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
  effects: ({ tag, flag, state }) =>
    state === "enabled" ? [{ kind: "flag", volume: tag, flag }] : [],
  check({ tag, flag, state }, checker) {
    const { type, disk = "" } = checker.before.volume(tag).partition ?? {};
    if (type === undefined || state !== "enabled") return;
    const isGpt = checker.before.disk(disk).table === "gpt";
    const own = TYPES.get(flag === "boot" && isGpt ? "esp" : flag);
    if (own && !own.includes(type.replace(/(?<=^\w{8})-.{27}$/, "")))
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
