import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "mkimg",
  summary: "Create an empty, sparse image file.",
  keys: {
    mkimg: key.outputFile().about("The file to create."),
    size: key.size().about("Its size, in binary units: `4G`, `1500M`, `1.5G`."),
  },
  async run({ mkimg, size }, { state }) {
    await state.createImage(mkimg, size);
  },
});
