import { defineStep, key, tool } from "vmdb2-ts";

export default defineStep({
  name: "lvscan",
  summary: "Make the logical volumes of an existing image usable.",
  keys: {
    lvscan: key.name().about("The volume group."),
    tags: key
      .list(key.newTag())
      .default([])
      .about("The names of the logical volumes, which become their tags."),
  },
  effects: ({ lvscan, tags }) => [
    { kind: "group", name: lvscan, on: [] },
    { kind: "existing", tags },
  ],
  needs: () => ["volumes", "device-mapper", tool("lvm", "lvm2"), tool("dmsetup")],
  async run({ lvscan, tags }, { state }) {
    for (const name of tags) state.tag(name, await state.lvm.activate(lvscan, name));
  },
});
