import { defineStep, key, tool } from "vmdb2-ts";
import { mapperNeeds } from "../_shared/mapper-needs.js";

export default defineStep({
  name: "lvcreate",
  summary: "Create an LVM logical volume.",
  keys: {
    lvcreate: key.name().about("The volume group."),
    name: key.newTag().about("The logical volume's name, which is also its tag."),
    size: key.name().about("Its size, such as `2G` or `50%VG`; or `fill` for all that is left."),
  },
  check({ lvcreate, size }, checker) {
    if (!/^(fill|\d+%[a-z]+|[\d.]+([bskmgtpe](i?b)?)?)$/i.test(size)) {
      checker.error("size", `"size" must be a size such as 2G, or fill, not "${size}"`);
    }
    const opens = ({ name, values }: (typeof checker.earlier)[number]): boolean =>
      values.vgcreate === lvcreate ||
      values.lvscan === lvcreate ||
      (name === "kpartx" && !checker.earlier.some((step) => step.name === "mklabel"));
    if (!checker.earlier.some(opens))
      checker.error(
        "lvcreate",
        `no earlier step makes the volume group "${lvcreate}"`,
        "add a vgcreate step",
      );
  },
  needs: (_, { backend }) => mapperNeeds(backend, tool("lvm", "lvm2")),
  async run({ lvcreate, name, size }, { state }) {
    state.tag(name, await state.lvm.createVolume(lvcreate, name, size));
  },
});
