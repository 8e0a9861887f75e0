import { resolve } from "node:path";
import { btrfsObstacle, defineStep, isReadOnly, key, tool, type PlannedStep } from "vmdb2-ts";
import { checkSettings } from "./check.js";
import { options, settingsOf, subvolume } from "./options.js";
import { isPredictable } from "../_shared/earlier.js";
import { isFitted } from "../_shared/layout.js";
import { plannedType } from "../_shared/volumes.js";
import { requireInInitramfs } from "../_shared/initramfs.js";
import { checkGrub } from "./grub.js";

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
    options: options
      .default([])
      .about(
        "Mount options for fstab. Those that decide how files are stored hold in the build too.",
      ),
    subvolume: subvolume
      .optional()
      .about('For btrfs: the subvolume to mount, such as `"@home"`. It is made if it is missing.'),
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
      .about("A second tag, for this mount of the volume. Old specs and subvolumes use it."),
  },
  check(values, checker) {
    checkSettings(values, checker);
    if (values["fs-tag"] !== undefined && settingsOf(values).subvolume === undefined)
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
    if (hidden !== undefined && (hidden !== tag || settingsOf(values).subvolume !== undefined))
      checker.warn("dirname", `"${hidden}" is mounted at ${dirname} already, and will be hidden`);
  },
  checkPlan: ({ mount }, checker) => checkGrub(mount, checker),
  needs(values, { backend, steps }) {
    const settings = settingsOf(values);
    const tools = settings.subvolume === undefined ? [] : [tool("btrfs", "btrfs-progs")];
    // In both of these cases, mkfs.btrfs makes the filesystem from the files at the end.
    const fitted = isFitted(values.mount, steps);
    const obstacle = backend === "staged" || fitted ? btrfsObstacle(settings) : undefined;
    if (!obstacle) return ["volumes", ...tools];
    if (!fitted) return ["volumes", { loopTo: obstacle }];
    const message = `size: auto cannot ${obstacle}`;
    const hint =
      "give mkimg a size, or install a newer btrfs-progs; Debian 12 has one in backports";
    return [
      "volumes",
      { ...tool("a newer mkfs.btrfs", "btrfs-progs"), files: [], obstacle: { message, hint } },
    ];
  },
  async run(values, { state, steps }) {
    const { mount: tag, dirname: path, "mount-on": on, "fs-tag": alias } = values;
    const at = path === undefined || on === undefined ? undefined : { on, path };
    const mount = await state.mount(tag, {
      ...settingsOf(values),
      at,
      alias,
      zeroFree: values.zerofree,
      keepResolvConf: values.keep_resolvconf,
    });
    // The initramfs mounts these two, and by default it has no driver for a read-only filesystem.
    // One that an existing image holds cannot be changed.
    const isNew = plannedType(tag, steps) === mount.type;
    if (isNew && isReadOnly(mount.type) && ["/", "/usr"].includes(mount.path))
      requireInInitramfs(state, state.root((mount.root ?? mount).volume.tag), {
        modules: [mount.type],
      });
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
