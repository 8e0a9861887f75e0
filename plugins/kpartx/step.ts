import { BuildError, defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "kpartx",
  summary: "Make the partitions of an image usable.",
  keys: {
    kpartx: key.disk().about("The image file or block device."),
    tags: key
      .list(key.newTag())
      .default([])
      .about("Tags for the partitions of an existing image, in order."),
  },
  effects: ({ kpartx, tags }) => [{ kind: "existing", disk: kpartx, tags }],
  needs: () => ["volumes"],
  async run({ kpartx, tags }, { state }) {
    const volumes = await (await state.disk(kpartx)).attach();
    for (const [index, tag] of tags.entries()) {
      const volume = volumes[index];
      if (!volume) {
        throw new BuildError(
          `there are ${tags.length} tags, but ${kpartx} has ${volumes.length} partition(s)`,
          {
            key: "tags",
            hint:
              volumes.length > 0 ? undefined : "the image must be raw, and not qcow2 or compressed",
          },
        );
      }
      state.tag(tag, volume);
    }
  },
});
