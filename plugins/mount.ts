import { resolve } from "node:path";
import { defineStep, key, type PlannedStep } from "vmdb2-ts";
import { isPredictable } from "./planning/earlier.js";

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
    keep_resolvconf: key
      .boolean()
      .default(false)
      .about("Leave the host's `/etc/resolv.conf` in the image, if the spec gives it none."),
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
    const { mount: tag, dirname, "mount-on": on } = values;
    if (isSwap(tag, checker.earlier))
      checker.error(
        "mount",
        `"${tag}" is swap space, which cannot be mounted`,
        "remove this step; the fstab step lists swap by itself",
      );
    if (dirname === undefined || on === undefined) return;
    if (values.keep_resolvconf)
      checker.warn(
        "keep_resolvconf",
        '"keep_resolvconf" does nothing with "dirname"',
        "put it in the step that mounts the root",
      );
    const hidden = mountedAt(on, dirname, checker.earlier);
    if (hidden !== undefined && hidden !== tag)
      checker.warn("dirname", `"${hidden}" is mounted at ${dirname} already, and will be hidden`);
  },
  needs: () => ["volumes"],
  async run(values, { state }) {
    const { mount: tag, dirname: path, "mount-on": on, "fs-tag": alias } = values;
    const at = path === undefined || on === undefined ? undefined : { on, path };
    const { volume } = await state.mount(tag, {
      at,
      zeroFree: values.zerofree,
      keepResolvConf: values.keep_resolvconf,
    });
    if (alias !== undefined) state.tag(alias, volume);
  },
});

/** Whether the volume is sure to be swap space. A script could have made it something else. */
function isSwap(tag: string, earlier: readonly PlannedStep[]): boolean {
  const made = earlier.findLast(({ name, values }) => name === "mkfs" && values.partition === tag);
  const mayHaveOtherTags = earlier.some(
    ({ values }) => Array.isArray(values.tags) && values.tags.includes(tag),
  );
  return made?.values.mkfs === "swap" && earlier.every(isPredictable) && !mayHaveOtherTags;
}

/** The tag of the volume that an earlier step always mounts at this place. */
function mountedAt(on: string, path: string, earlier: readonly PlannedStep[]): string | undefined {
  const step = earlier
    .filter(
      ({ name, values, unless }) =>
        name === "mount" && values["mount-on"] === on && unless.length === 0,
    )
    .find(
      ({ values: { dirname } }) =>
        typeof dirname === "string" && resolve("/", dirname) === resolve("/", path),
    );
  return step && String(step.values.mount);
}
