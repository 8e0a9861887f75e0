import { defineStep, key } from "vmdb2-ts";

export default defineStep({
  name: "mount",
  summary: "Mount a filesystem until the end of the build.",
  keys: {
    mount: key.tag({ mounts: true }).about("The volume."),
    dirname: key
      .name()
      .optional()
      .about("The mount point, within `mount-on`. Without it, the volume is the image's `/`."),
    "mount-on": key.mountedTag().optional().about("The mounted volume that holds the mount point."),
    zerofree: key
      .boolean()
      .default(true)
      .about("Zero the free space at the end, so that the image stays small."),
    "fs-tag": key
      .newTag({ mounted: true })
      .optional()
      .about("A second tag for the volume. Old specs need it; new ones use the first."),
  },
  check(values, checker) {
    if (values["fs-tag"] !== undefined)
      checker.note(
        "fs-tag",
        `"fs-tag" is an old spelling; today the tag "${values.mount}" serves later steps too`,
      );
    if (
      values.dirname !== undefined &&
      values.dirname !== "/" &&
      values["mount-on"] === undefined
    ) {
      checker.error(
        "dirname",
        '"dirname" needs "mount-on"',
        `add "mount-on" with the tag of the volume that holds ${values.dirname}`,
      );
    }
    if (values.dirname === undefined && values["mount-on"] !== undefined) {
      checker.warn(
        "mount-on",
        '"mount-on" is ignored without "dirname"',
        'add "dirname" with the mount point',
      );
    }
  },
  needs: () => ["volumes"],
  async run(values, { state }) {
    const { mount: tag, dirname: path, "mount-on": on, "fs-tag": alias } = values;
    const at = path === undefined || on === undefined ? undefined : { on, path };
    const { volume } = await state.mount(tag, { at, zeroFree: values.zerofree });
    if (alias !== undefined) state.tag(alias, volume);
  },
});
