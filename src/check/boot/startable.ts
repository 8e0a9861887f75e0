import type { ImageFiles } from "../../files/files.js";
import { fields } from "../../host/devices/fstab.js";
import type { Obstacle } from "../../host/machine/tools.js";
import { rootFlagsOf } from "../../storage/mount-options.js";
import type { Mount } from "../../storage/volume.js";
import type { SystemFile } from "./boot-files.js";

const SYSTEMD = "/lib/systemd/systemd";
/** The types that mount cannot handle alone, and the package that has each one's helper. */
const HELPERS = new Map([
  ["nfs", "nfs-common"],
  ["nfs4", "nfs-common"],
  ["ntfs-3g", "ntfs-3g"],
  ["glusterfs", "glusterfs-client"],
  ["davfs", "davfs2"],
  ["fuse", "fuse3"],
]);
/** A system runs without the volumes here, or finds them by itself. */
const NEED_NO_LINE = /^\/($|(boot|efi|mnt|media)(\/|$))/;

interface System {
  readonly files: ImageFiles;
  readonly mounts: readonly Mount[];
  readonly bootFiles: readonly SystemFile[];
}

/** Why the machine would not reach its volumes at boot. A spec may have ways of its own, so these are warnings. */
export async function startObstacles(system: System): Promise<Obstacle[]> {
  const isMachine =
    (await system.files.exists("/sbin/init")) || (await system.files.exists(SYSTEMD));
  return [
    ...(await rootTools(system)),
    ...missingRootFlags(system),
    ...(isMachine ? [...(await tableTools(system)), ...(await unlisted(system))] : []),
  ];
}

function rowsOf(
  { bootFiles }: System,
  kind: "fstab" | "crypttab",
): { place: string; row: string[] }[] {
  const lines = bootFiles.filter((file) => file.kind === kind).flatMap((file) => file.lines);
  return lines.map(({ place, text }) => ({ place, row: fields(text) }));
}

/** The LUKS and logical volumes that the initramfs must open. */
function earlyMappings({ mounts }: System): { kind: string; name: string }[] {
  const early = mounts.filter(({ path }) => path === "/" || path === "/usr");
  return early.flatMap(({ volume }) => volume.stack()).flatMap(({ mapping }) => mapping ?? []);
}

async function rootTools(system: System): Promise<Obstacle[]> {
  const { files } = system;
  // Without a kernel, the system is started by something that is not in it.
  if (!(await files.list("/boot")).some((name) => /^vmlinu[xz]-/.test(name))) return [];
  const hasDracut = await files.exists("/usr/bin/dracut");
  const tools: Record<string, [string, string]> = {
    lvm: ["/sbin/lvm", "lvm2"],
    luks: hasDracut
      ? ["/sbin/cryptsetup", "cryptsetup"]
      : ["/usr/share/initramfs-tools/hooks/cryptroot", "cryptsetup-initramfs"],
  };
  const found = [];
  for (const { kind, name } of earlyMappings(system)) {
    const [path = "", packageName = ""] = tools[kind] ?? [];
    if (!(await files.exists(path)))
      found.push({
        message: `the initramfs cannot open "${name}", so the system will not start`,
        hint: `install ${packageName}`,
      });
  }
  return found;
}

function missingRootFlags(system: System): Obstacle[] {
  const { place, row = [] } = rowsOf(system, "fstab").findLast(({ row }) => row[1] === "/") ?? {};
  const type = system.mounts[0]?.type ?? "";
  const lines = system.bootFiles.flatMap((file) => file.lines);
  // The kernel heeds only the last of these in a line.
  const given = lines.flatMap(
    ({ text }) => /.*\brootflags=([^\s"']*)/.exec(text)?.[1]?.split(",") ?? [],
  );
  const missing = rootFlagsOf({ type, options: row[3]?.split(",") }).filter(
    (flag) => !given.includes(flag),
  );
  if (missing.length === 0) return [];
  return [
    {
      message: `${place ?? ""} gives the root ${missing.join(",")}, which a remount cannot set`,
      hint: `add rootflags=${missing.join(",")} to the kernel's command line`,
    },
  ];
}

/** The programs that init needs for the lines of fstab and crypttab. */
async function tableTools(system: System): Promise<Obstacle[]> {
  const { files, mounts } = system;
  const isSystemd =
    !(await files.exists("/sbin/init")) ||
    (await files.realPath("/sbin/init")).endsWith("/systemd");
  const needs: [place: string, path: string, packageName: string][] = [];
  const early = earlyMappings(system).map(({ name }) => name);
  for (const { place, row } of rowsOf(system, "crypttab")) {
    if (early.includes(row[0] ?? "") || /\b(initramfs|noauto)\b/.test(row[3] ?? "")) continue;
    needs.push(
      isSystemd
        ? [place, `${SYSTEMD}-cryptsetup`, "systemd-cryptsetup"]
        : [place, "/sbin/cryptdisks_start", "cryptsetup"],
    );
  }
  for (const { place, row } of rowsOf(system, "fstab")) {
    const [source = "", point = "", fullType = "", options = ""] = row;
    if (point === "/" || point === "/usr" || /\bnoauto\b/.test(options)) continue;
    const type = fullType.replace(/\..*/, "");
    const helper = HELPERS.get(type);
    if (helper) needs.push([place, `/sbin/mount.${type}`, helper]);
    if (isSystemd && /^(\/dev\/|[A-Z]+=)/.test(source))
      needs.push([place, `${SYSTEMD}-udevd`, "udev"]);
    const layers = mounts.find(({ path }) => path === point)?.volume.stack() ?? [];
    if (layers.some(({ mapping }) => mapping?.kind === "lvm"))
      needs.push([place, "/sbin/lvm", "lvm2"]);
  }
  const found = [];
  for (const [place, path, name] of needs)
    if (!(await files.exists(path)))
      found.push({
        message: `the volume of ${place} will not be reached at boot, since the image lacks ${path}`,
        hint: `install ${name}`,
      });
  return found;
}

/** The volumes that hold files of the system, and that nothing mounts or opens. */
async function unlisted(system: System): Promise<Obstacle[]> {
  const { files } = system;
  const points = rowsOf(system, "fstab").map(({ row }) => row[1]?.replace(/\/+$/, ""));
  const found = [];
  for (const { path, volume } of system.mounts) {
    const unit = `/etc/systemd/system/${path.slice(1).replaceAll("-", "\\x2d").replaceAll("/", "-")}.mount`;
    if (NEED_NO_LINE.test(path) || (await files.exists(unit))) continue;
    const hint = "add an fstab step after the mount steps";
    if (!points.includes(path) && (await files.list(path)).some((name) => name !== "lost+found"))
      found.push({
        message: `"${volume.tag}" holds the files of ${path}, but /etc/fstab does not mount it`,
        hint,
      });
    else if (
      points.includes(path) &&
      volume.isEncrypted() &&
      rowsOf(system, "crypttab").length === 0
    )
      found.push({
        message: `"${volume.tag}" is encrypted, but /etc/crypttab does not open it`,
        hint,
      });
  }
  return found;
}
