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
  effects: ({ lvcreate, name }, before) => [
    {
      kind: "mapping",
      tag: name,
      on: before.all("group").find((made) => made.name === lvcreate)?.on ?? [],
    },
  ],
  check({ lvcreate, size }, checker) {
    if (!/^(fill|\d+%[a-z]+|[\d.]+([bskmgtpe](i?b)?)?)$/i.test(size)) {
      checker.error("size", `"size" must be a size such as 2G, or fill, not "${size}"`);
    }
    const { before } = checker;
    const isOldDisk = before.all("existing").length > 0 && before.all("table").length === 0;
    const isMade = before.all("group").some(({ name }) => name === lvcreate);
    if (!isMade && !isOldDisk && !before.hasUndeclared)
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
