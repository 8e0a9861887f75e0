import {
  defineStep,
  isReadOnly,
  key,
  tool,
  type Host,
  type ImageFiles,
  type Mount,
  type Volume,
} from "vmdb2-ts";
import { warnOfLink } from "../_shared/links.js";
import { plannedFault, sourceOf } from "./sources.js";
import { installTools } from "./tools.js";
import { isInTarball } from "../_shared/tarball.js";
import {
  bind,
  ensureWritableTmp,
  extraRows,
  HOLDS_SWAP,
  makeSwapFile,
  SWAP_FILE,
  tmpfs,
} from "./extras.js";
import { foresee } from "../_shared/foresee.js";
import { claimsOf } from "./claims.js";

/** Types whose fsck has work to do at boot. */
const CHECKED = /^(ext[234]|vfat|exfat|f2fs|jfs)$/;

export default defineStep({
  name: "fstab",
  summary: "Write /etc/fstab, and /etc/crypttab if there are LUKS volumes.",
  keys: {
    fstab: key.mountedTag().about("The root filesystem."),
    by: key.choice("uuid", "partuuid", "label").default("uuid").about("How volumes are named."),
    tmpfs: tmpfs.about(
      "Directories to keep in memory, each with its options, as in `{/tmp: size=64M}`.",
    ),
    bind: bind.about("Paths that show others, as in `{/srv: /data/srv}`."),
    "swap-file": key.size().optional().about("The size of a swap file to make, at `/swapfile`."),
  },
  effects: () => [{ kind: "file", path: "/etc/fstab", listsMounts: true }],
  check({ fstab, by, "swap-file": swap, ...more }, checker) {
    const { filesystem, mount } = checker.before.volume(fstab);
    if (swap && filesystem && (!HOLDS_SWAP.test(filesystem.type) || mount?.options.includes("ro")))
      checker.error(
        "swap-file",
        "a swap file needs a writable root of ext or xfs",
        "make a swap partition instead",
      );
    const points = checker.before.system(fstab).mounts.map(({ path }) => path);
    for (const name of ["tmpfs", "bind"] as const)
      for (const [point] of more[name]) {
        if (points.includes(point)) checker.error(name, `something else is mounted at ${point}`);
        points.push(point);
      }
    const fault = plannedFault(fstab, by, checker.before);
    if (fault) foresee(checker, "by", fault);
  },
  checkPlan({ fstab }, checker) {
    const { step, plan, after } = checker;
    const isWrittenAgain =
      after.mentions("fstab") || after.all("file").some(({ path }) => path === "/etc/fstab");
    const late = plan.system(fstab).mounts.find((mount) => mount.step.number > step.number);
    if (late && !isWrittenAgain)
      checker.warn(
        "fstab",
        `fstab will not list ${late.path ?? ""}, which step ${late.step.number} mounts`,
        "put this step after the last mount step",
      );
  },
  needs: (values) => (values["swap-file"] ? [tool("mkswap", "util-linux")] : []),
  claims: claimsOf,
  async run(values, context) {
    const { fstab: tag, by, "swap-file": swap } = values;
    const { state, host, during } = context;
    const source = async (volume: Volume) => escape(await sourceOf(state, volume, by));
    const lines: string[] = [];
    const [early, late, swaps]: [Volume[], Volume[], Volume[]] = [[], [], []];
    for (const mount of state.mountsWith(tag).filter(({ implicit }) => !implicit)) {
      const { volume, path } = mount;
      const { type } = await volume.filesystem();
      const fields = [await source(volume), escape(path), type, escape(optionsOf(mount))];
      lines.push(`${fields.join(" ")} 0 ${fsckPass(type, path)}\n`);
      (path === "/" || path === "/usr" ? early : late).push(volume);
    }
    for (const volume of state.volumes) {
      const found = await volume.probe();
      if (found?.type !== "swap") continue;
      lines.push(`${await source(volume)} none swap sw 0 0\n`);
      swaps.push(volume);
    }
    const root = state.root(tag);
    const { files } = root;
    for (const row of await extraRows(files, values))
      lines.push(`${row.map(escape).join(" ")} 0 0\n`);
    if (swap) lines.push(`${SWAP_FILE} none swap sw 0 0\n`);
    if (swap) during("changes", () => makeSwapFile(files, swap, context));
    await writeTable(host, files, "/etc/fstab", lines.join(""));
    await writeCrypttab(host, files, [...early, ...late, ...swaps], [...early, ...swaps]);
    during("changes", () => ensureWritableTmp(tag, context));
    during("packages", () => installTools(host, root, { early, late: [...late, ...swaps] }));
  },
  skipped({ fstab: tag, "swap-file": swap }, context) {
    if (!isInTarball(context)) return;
    context.during("changes", () => ensureWritableTmp(tag, context));
    if (swap)
      context.during("changes", () => makeSwapFile(context.state.root(tag).files, swap, context));
  },
});

function optionsOf({ type, options = [], subvolume }: Mount): string {
  const readOnly = isReadOnly(type) && !options.includes("ro") ? ["ro"] : [];
  return (
    [...readOnly, ...options, ...(subvolume ? [`subvol=${subvolume}`] : [])].join(",") || "defaults"
  );
}

/** fstab's last field: the root is checked first, the others after it, and 0 means never. */
function fsckPass(type: string, path: string): number {
  if (!CHECKED.test(type)) return 0;
  return path === "/" ? 1 : 2;
}

/** `early` are the volumes that the initramfs needs: to mount the system, or to resume. */
async function writeCrypttab(
  host: Host,
  files: ImageFiles,
  listed: readonly Volume[],
  early: readonly Volume[],
): Promise<void> {
  const lines = new Map<string, string>();
  for (const volume of listed.flatMap((top) => top.stack())) {
    const { mapping } = volume;
    const container = volume.luksContainer();
    if (!mapping || !container) continue;
    // Under another name, the initramfs hook cannot tell that it needs this volume.
    const isEarly = early.some((top) => top.stack().includes(volume));
    const options = mapping.renamed && isEarly ? "luks,discard,initramfs" : "luks,discard";
    lines.set(
      mapping.name,
      `${mapping.name} UUID=${(await container.filesystem()).uuid} none ${options}`,
    );
  }
  if (lines.size === 0) return;
  const others = ((await files.read("/etc/crypttab")) ?? "")
    .split("\n")
    .filter((line) => line && !lines.has(line.split(/\s/, 1)[0] ?? ""));
  await writeTable(host, files, "/etc/crypttab", `${[...others, ...lines.values()].join("\n")}\n`);
}

async function writeTable(
  host: Host,
  files: ImageFiles,
  path: string,
  text: string,
): Promise<void> {
  await warnOfLink(
    host,
    files,
    path,
    "to keep that file as it is, remove the link in an earlier step",
  );
  await files.write(path, text);
}

function escape(path: string): string {
  return path.replace(
    /[ \t\n\\]/g,
    (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`,
  );
}
