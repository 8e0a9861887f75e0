import { BuildError, defineStep, key, tool } from "vmdb2-ts";

const position = key.name().map((text) => {
  if (/^-?(\d+\.?\d*|\.\d+)\s*(%|s|cyl|[kmgt]i?b?|b)?$|^\d+,\d+,\d+$/i.test(text))
    return text.replace(/\s/g, "");
  throw new BuildError(`must be a position such as 4MiB, 1G or 100%, not "${text}"`);
});

export default defineStep({
  name: "mkpart",
  summary: "Create a partition.",
  keys: {
    mkpart: key
      .name()
      .about("On msdos: `primary`, `extended` or `logical`. On GPT: the partition's name."),
    device: key.disk().about("The image file or block device."),
    start: position.about("Where it starts, in parted's units: `4MiB`, `16M` (decimal), `20%`."),
    end: position.about("Where it ends. A negative position counts from the end of the disk."),
    tag: key
      .newTag()
      .formerly("part-tag")
      .optional()
      .about("The name by which later steps refer to it."),
    "fs-type": key
      .name()
      .default("ext2")
      .about("Sets the partition's type code, such as `fat32`. It makes no filesystem."),
  },
  check({ mkpart, device }, checker) {
    if (/^(p(r(i(m(a(ry?)?)?)?)?)?|extended|logical)$/.test(mkpart)) return;
    const table = checker.earlier.findLast(({ name }) => name === "mklabel")?.values;
    if (table?.mklabel === "msdos" && table.device === device) {
      checker.error(
        "mkpart",
        `a partition on an msdos table cannot be named "${mkpart}"`,
        "use primary, extended or logical",
      );
    }
  },
  needs: () => [tool("parted"), tool("partx", "util-linux")],
  async run(values, { state }) {
    const { mkpart: kind, start, end, tag } = values;
    const disk = await state.disk(values.device);
    const volume = await disk.addPartition({ kind, start, end, filesystem: values["fs-type"] });
    if (tag !== undefined) state.tag(tag, volume);
  },
});
