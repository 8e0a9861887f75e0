import { defineStep, key, tool } from "vmdb2-ts";

export default defineStep({
  name: "mklabel",
  summary: "Create an empty partition table.",
  keys: {
    mklabel: key.choice("msdos", "gpt").about("The kind of table."),
    device: key.disk().about("The image file or block device."),
  },
  effects: ({ mklabel, device }) => [{ kind: "table", disk: device, type: mklabel }],
  needs: () => [tool("parted")],
  async run({ mklabel, device }, { state }) {
    await (await state.disk(device)).makeTable(mklabel);
  },
});
