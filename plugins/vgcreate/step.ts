import { defineStep, key, tool } from "vmdb2-ts";
import { mapperNeeds } from "../_shared/mapper-needs.js";

export default defineStep({
  name: "vgcreate",
  summary: "Create an LVM volume group.",
  keys: {
    vgcreate: key.name().about("The group's name. The host may have a group of the same name."),
    physical: key.list(key.tag()).about("The volumes that it is made of."),
  },
  effects: ({ vgcreate, physical }) => [{ kind: "group", name: vgcreate, on: physical }],
  check({ physical }, checker) {
    if (physical.length === 0)
      checker.error("physical", "a volume group needs at least one volume");
  },
  needs: (_, { backend }) => mapperNeeds(backend, tool("lvm", "lvm2")),
  run: ({ vgcreate, physical }, { state }) =>
    state.lvm.createGroup(
      vgcreate,
      physical.map((tag) => state.volume(tag)),
    ),
});
