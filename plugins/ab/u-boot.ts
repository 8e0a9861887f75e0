import { writeFile } from "node:fs/promises";
import { BuildError, rootFlagsOf } from "vmdb2-ts";
import type { SlotLoader } from "./release.js";

const HOOK = "/etc/kernel/postinst.d/zz-ab";
const BOOT_COMMANDS: Readonly<Record<string, string>> = { arm64: "booti", armhf: "bootz" };

export function bootCommandOf(architecture: string): string {
  const command = BOOT_COMMANDS[architecture];
  if (command) return command;
  throw new BuildError(`U-Boot has not been shown to fall back on ${architecture}`, {
    hint: "it has on arm64 and armhf",
  });
}

export const uBoot: SlotLoader = {
  async finish(release) {
    const { root, choices, context, layout, roles } = release;
    // U-Boot starts the first script or menu that it finds on a flagged partition.
    for (const part of layout.parts) {
      const flag = part.table === "gpt" ? "legacy_boot" : "boot";
      await layout.disk.setFlag(part.volume, flag, part === layout.part(roles.boot));
    }
    const { files } = root;
    const { path } = release.mountOf("boot");
    if (await files.exists(`${path}/extlinux/extlinux.conf`))
      throw new BuildError(`U-Boot would take ${path}/extlinux/extlinux.conf, and choose no slot`);
    const flags = rootFlagsOf(release.mountOf("root"));
    const parameters = [
      ...(flags.length > 0 ? [`rootflags=${flags.join(",")}`] : []),
      ...choices["kernel-params"],
    ];
    await release.installBackend("file", {
      BOOT_COMMAND: bootCommandOf(await root.architecture()),
      // "env import" takes a backslash for an escape.
      KERNEL_PARAMETERS: ["ro", ...parameters].join(" ").replaceAll("\\", "\\\\"),
    });
    await release.writeState();
    await release.install("u-boot-entry.sh", HOOK);
    await files.symlink(HOOK, "/etc/kernel/postrm.d/zz-ab");
    await root.run([HOOK]);

    const [source, script] = [context.host.scratchPath("cmd"), context.host.scratchPath("scr")];
    // U-Boot reads a partition's number as hexadecimal.
    await writeFile(source, await release.chooser("choose.cmd", 16));
    await context.host.run(
      ["mkimage", "-A", "arm", "-T", "script", "-C", "none", "-d", source, script],
      {
        env: { SOURCE_DATE_EPOCH: "0" },
      },
    );
    await files.copyIn(script, `${path}/boot.scr`, { mode: 0o644 });
  },
};
