import { defineStep, holderOf, key, rootFlagsOf, tool } from "vmdb2-ts";
import { biosBytes, lacksBiosPartition, noBiosPartition } from "./bios-partition.js";
import { writeDefaults } from "./defaults.js";
import { installLoader } from "./install.js";
import { packageFor, platformFor } from "./platform.js";
import { bootVolume, prepareDestination } from "./destination.js";
import { completeMenu, MENU, openingOf } from "./staged-volumes.js";
import { answerDebconf, prepareForUpgrades } from "./upgrades.js";
import { kernelParams, loaderClaim, checkArchitecture } from "../_shared/loader.js";
import { foresee } from "../_shared/foresee.js";

export default defineStep({
  name: "grub",
  summary: "Install and configure the GRUB boot loader.",
  keys: {
    grub: key.choice("bios", "uefi", "ieee1275").about("The firmware that will boot the image."),
    tag: key.mountedTag().formerly("root-fs").about("The root filesystem."),
    efi: key.tag().formerly("efi-part").optional().about("For `uefi`: the EFI system partition."),
    prep: key.tag().optional().about("For `ieee1275`: the PReP partition."),
    console: key
      .name()
      .optional()
      .about("`serial` puts the kernel's console, and a login, on the serial port."),
    "image-dev": key
      .name()
      .formerly("device")
      .optional()
      .about("For `bios`: the disk to install on. By default the one that holds /boot."),
    quiet: key.boolean().default(false).about("Boot without messages."),
    timeout: key.integer({ min: -1 }).default(0).about("Seconds to show the menu."),
    "kernel-params": kernelParams,
    "root-part": key.name().optional().about("Ignored. Old specs have it."),
  },
  effects({ grub, tag: root, efi, prep }, before) {
    const name = packageFor(grub, before.system(root).architecture?.name);
    const place =
      grub === "bios" ? { diskBytes: biosBytes(before) } : { volume: grub === "uefi" ? efi : prep };
    return [
      { kind: "packages", root, names: name ? [name] : [] },
      { kind: "loader", root, name: "GRUB", readsBoot: true, firmware: grub, ...place },
    ];
  },
  check(values, checker) {
    const partition =
      values.grub === "uefi" ? "efi" : values.grub === "ieee1275" ? "prep" : undefined;
    if (partition && values[partition] === undefined) {
      checker.error(
        "grub",
        `the key "${partition}" is missing`,
        `"grub: ${values.grub}" needs the tag of its boot partition`,
      );
    }
    checkArchitecture(checker, values.tag, (name) => platformFor(values.grub, name));
    if (values.grub === "bios" && lacksBiosPartition(checker.before, values["image-dev"]))
      foresee(checker, "grub", noBiosPartition());
    if (values.console !== undefined && values.console !== "serial") {
      checker.warn(
        "console",
        `the console "${values.console}" is ignored`,
        'the only one is "serial"',
      );
    }
    if (values["root-part"] !== undefined)
      checker.note("root-part", '"root-part" is an old spelling; today "tag" alone names the root');
  },
  needs: ({ grub }) => [
    tool("parted"),
    ...(grub === "ieee1275" ? [{ loopTo: "install GRUB on a PReP partition" }] : []),
  ],

  claims: (values) => [
    loaderClaim("GRUB", values["kernel-params"], [
      "/etc/default/grub",
      "/etc/default/grub.d",
      "grub.cfg",
      "/etc/grub.d",
    ]),
  ],
  async run(values, { state, host, backend }) {
    const root = state.root(values.tag);
    const platform = platformFor(values.grub, await root.architecture());
    const destination = await prepareDestination(state, platform, {
      root: values.tag,
      partition: values.grub === "uefi" ? values.efi : values.prep,
      disk: values["image-dev"],
    });
    const isStaged = backend === "staged";
    const holder = () => holderOf(state.mountsWith(values.tag), "/boot/grub");
    const install = async (): Promise<void> => {
      const opening = isStaged ? await openingOf(bootVolume(state, values.tag)) : undefined;
      // These programs are slow and independent, so they run side by side.
      const work = [
        answerDebconf(root, platform).then(() =>
          installLoader(root, platform, destination, opening),
        ),
        root.run(["grub-mkconfig", `--output=${MENU}`]),
      ];
      await Promise.allSettled(work);
      await Promise.all(work);
    };
    const firstHolder = holder();
    root.atEnd(async () => {
      // A later mount has moved GRUB's files to another volume, where its core does not look.
      if (holder() !== firstHolder && (await root.files.exists(MENU)))
        await root.enter({ kernelFilesystems: true }, install);
      // A later step may have written the menu again.
      if (isStaged) await completeMenu(root.files, state.mountsWith(values.tag));
    });
    await root.enter({ kernelFilesystems: true }, async () => {
      if (!(await root.apt.isInstalled(platform.package)))
        await root.apt.install([platform.package]);
      await writeDefaults(root, platform, {
        parameters: values["kernel-params"],
        rootFlags: rootFlagsOf(state.mountOf(values.tag) ?? { type: "" }),
        serial: values.console === "serial",
        quiet: values.quiet,
        timeout: values.timeout,
      });
      await prepareForUpgrades(host, root, platform, destination);
      await root.files.mkdir("/boot/grub");
      await install();
    });
  },
});
