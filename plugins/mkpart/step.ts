import { BuildError, defineStep, key, tool, type PartitionEntry } from "vmdb2-ts";
import { attributes } from "./attributes.js";
import { entryFor } from "./entry.js";
import { dependsOnArchitecture, guid, partitionType } from "./types.js";
import { describePartition } from "../_shared/volumes.js";
import { matching } from "../_shared/text-keys.js";

const position = matching(
  /^-?(\d+\.?\d*|\.\d+)\s*(%|s|cyl|[kmgt]i?b?|b)?$|^\d+,\d+,\d+$/i,
  "a position such as 4MiB, 1G or 100%",
).map((text) => text.replace(/\s/g, ""));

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
    type: partitionType
      .optional()
      .about(
        "Its type: a code, a GUID, or a name such as `root` or `esp`. It wins over `fs-type`.",
      ),
    uuid: guid.optional().about("On GPT: its PARTUUID."),
    attributes: attributes.default([]).about("The attribute bits to set, by name or number."),
  },
  effects: ({ mkpart: name, device: disk, start, end, tag, type, uuid }) => [
    { kind: "partition", disk, name, start, end, tag, type, uuid },
  ],
  check({ mkpart, device }, checker) {
    if (/^(p(r(i(m(a(ry?)?)?)?)?)?|extended|logical)$/.test(mkpart)) return;
    if (checker.before.disk(device).table === "msdos") {
      checker.error(
        "mkpart",
        `a partition on an msdos table cannot be named "${mkpart}"`,
        "use primary, extended or logical",
      );
    }
  },
  checkPlan(values, checker) {
    const { type, uuid, device } = values;
    const { plan } = checker;
    const { table, partitions } = checker.before.disk(device);
    try {
      if (table) entryFor(values, table, plan);
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      checker.error(error.key as keyof typeof values, error.message, error.hint);
    }
    const twin = partitions.find((other) => uuid && other.uuid === uuid);
    if (twin) checker.error("uuid", `${describePartition(twin)} has this uuid already`);
    const isGuess =
      plan.all("bootstrap").length === 0 &&
      plan.all("tarball").some(({ action }) => action === "unpack");
    if (type && dependsOnArchitecture(type) && isGuess)
      checker.warn(
        "type",
        `no step says what architecture the image is for, so "${type}" is for the host's`,
        "name the architecture in the type, as in root-arm64",
      );
  },
  needs: (values) => [
    tool("parted"),
    tool("partx", "util-linux"),
    ...(setsEntry(values) ? [tool("sfdisk", "fdisk")] : []),
  ],
  async run(values, { state, plan }) {
    const { mkpart: kind, start, end, tag } = values;
    const disk = await state.disk(values.device);
    const volume = await disk.addPartition({ kind, start, end, filesystem: values["fs-type"] });
    if (tag !== undefined) state.tag(tag, volume);
    const partition = setsEntry(values) && (await volume.partition());
    if (partition) await disk.setEntry(volume, entryFor(values, partition.table, plan));
  },
});

function setsEntry(values: PartitionEntry): boolean {
  return Boolean(values.type ?? values.uuid ?? values.attributes?.length);
}
