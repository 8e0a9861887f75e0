import { defineStep, key, type ImageFiles, type Volume } from "vmdb2-ts";

/** Types whose fsck has work to do at boot. */
const CHECKED = /^(ext[234]|vfat|exfat|f2fs|jfs)$/;

export default defineStep({
  name: "fstab",
  summary: "Write /etc/fstab, and /etc/crypttab if there are LUKS volumes.",
  keys: { fstab: key.mountedTag().about("The root filesystem.") },
  async run({ fstab: tag }, { state }) {
    const lines: string[] = [];
    const listed: Volume[] = [];
    for (const { volume, path } of state.mountsWith(tag).filter(({ implicit }) => !implicit)) {
      const { uuid, type } = await volume.filesystem();
      const pass = !CHECKED.test(type) ? 0 : path === "/" ? 1 : 2;
      lines.push(`UUID=${uuid} ${escape(path)} ${type} defaults 0 ${pass}\n`);
      listed.push(volume);
    }
    for (const volume of state.volumes) {
      const found = await volume.probe();
      if (found?.type !== "swap") continue;
      lines.push(`UUID=${found.uuid} none swap sw 0 0\n`);
      listed.push(volume);
    }
    const { files } = state.root(tag);
    await files.write("/etc/fstab", lines.join(""));
    await writeCrypttab(files, new Set(listed.flatMap((volume) => volume.stack())));
  },
});

async function writeCrypttab(files: ImageFiles, volumes: Iterable<Volume>): Promise<void> {
  const lines = new Map<string, string>();
  for (const { mapping } of volumes) {
    const container = mapping?.kind === "luks" ? mapping.parents[0] : undefined;
    if (!mapping || !container) continue;
    // Under another name, the initramfs hook cannot tell that the root needs this volume.
    const options = mapping.renamed ? "luks,discard,initramfs" : "luks,discard";
    lines.set(
      mapping.name,
      `${mapping.name} UUID=${(await container.filesystem()).uuid} none ${options}`,
    );
  }
  if (lines.size === 0) return;
  const others = ((await files.read("/etc/crypttab")) ?? "")
    .split("\n")
    .filter((line) => line && !lines.has(line.split(/\s/, 1)[0] ?? ""));
  await files.write("/etc/crypttab", `${[...others, ...lines.values()].join("\n")}\n`);
}

function escape(path: string): string {
  return path.replace(
    /[ \t\n\\]/g,
    (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`,
  );
}
