import { btrfsObstacle, defineStep, isReadOnly, key, tool } from "vmdb2-ts";
import { checkLoaders, checkPlace, checkSettings } from "./check.js";
import { options, settingsOf, subvolume } from "./options.js";
import { claimsOf } from "./claims.js";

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
  effects: (values) => [{ kind: "mount", volume: values.mount, ...settingsOf(values) }],
  check(values, checker) {
    const mount = { volume: values.mount, ...settingsOf(values) };
    checkSettings(mount, values, checker);
    if (values["fs-tag"] !== undefined && mount.subvolume === undefined)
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
    if (mount.at && values.keep_resolvconf)
      checker.warn(
        "keep_resolvconf",
        '"keep_resolvconf" does nothing with "dirname"',
        "put it in the step that mounts the root",
      );
    checkPlace(mount, checker);
  },
  checkPlan: ({ mount }, checker) => checkLoaders(mount, checker),
  needs(values, { backend, plan }) {
    const settings = settingsOf(values);
    const tools = settings.subvolume === undefined ? [] : [tool("btrfs", "btrfs-progs")];
    // In both of these cases, mkfs.btrfs makes the filesystem from the files at the end.
    const disk = plan.disk(plan.volume(values.mount).partition?.disk ?? "");
    const fitted = disk.size === "auto" && disk.last?.tag === values.mount;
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
  claims: claimsOf,
  async run(values, { state, plan }) {
    const mount = await state.mount(values.mount, {
      ...settingsOf(values),
      zeroFree: values.zerofree,
      keepResolvConf: values.keep_resolvconf,
    });
    // The initramfs mounts these two, and by default it has no driver for a read-only filesystem.
    // One that an existing image holds cannot be changed.
    const isNew = plan.volume(values.mount).filesystem?.type === mount.type;
    if (isNew && isReadOnly(mount.type) && ["/", "/usr"].includes(mount.path))
      await state.root((mount.root ?? mount).volume.tag).initramfs.require([mount.type]);
  },
});
