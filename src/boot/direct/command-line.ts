/** A partition of a board's own disk, which qemu's machine knows as /dev/vda. */
const BOARD_PARTITION = /^\/dev\/(?:mmcblk\d+p|nvme\d+n\d+p|[sh]d[a-z])(\d+)$/;
/** Settings that name the board's own hardware, or files that its loader reads. */
const FOR_THE_BOARD = /^(console|earlycon|earlyprintk|kgdboc|initrd)(=|$)/;

export interface Adaptation {
  /** The kernel's name for the serial port of qemu's machine. */
  readonly serialPort: string;
  /** The number of the partition that holds the system, if one was found; 0 without a table. */
  readonly rootPartition?: number;
  readonly fstab?: string;
}

/** A board's kernel command line, changed as far as qemu's machine needs. Ids and labels stay. */
export function adaptCommandLine(
  original: string,
  { serialPort, rootPartition, fstab = "" }: Adaptation,
): string {
  const all: string[] = original.match(/(?:"[^"]*"|\S)+/g) ?? [];
  // What follows "--" is for init.
  const end = all.includes("--") ? all.indexOf("--") : all.length;
  const words = all
    .slice(0, end)
    .filter((word) => !FOR_THE_BOARD.test(word))
    // A variable of U-Boot's has no value here.
    .filter((word) => !word.includes("${"))
    .map((word) =>
      word.startsWith("root=") ? `root=${inQemu(word.slice("root=".length))}` : word,
    );
  if (rootPartition !== undefined && !words.some((word) => word.startsWith("root=")))
    words.push(`root=/dev/vda${rootPartition || ""}`, "rootwait", "rw");
  return [...words, ...fstabSettings(fstab), `console=${serialPort}`, ...all.slice(end)].join(" ");
}

/** Whether fstab names a device that only the board has. systemd would wait for it, and give up. */
export function namesBoardDevices(fstab: string): boolean {
  return entriesOf(fstab).some(([device = ""]) => BOARD_PARTITION.test(device));
}

/** Replaces such an fstab with settings. systemd knows `mount-extra` and `swap-extra` from 254 on. */
function fstabSettings(fstab: string): string[] {
  if (!namesBoardDevices(fstab)) return [];
  const mounts = entriesOf(fstab).flatMap(([device = "", path, type = "auto", options = ""]) => {
    if (path === "/") return options.split(",").includes("ro") ? [] : "rw";
    if (type === "swap") return `systemd.swap-extra=${inQemu(device)}`;
    return `systemd.mount-extra=${[inQemu(device), path, type, options].join(":")}`;
  });
  return ["fstab=no", ...mounts];
}

function entriesOf(fstab: string): string[][] {
  const lines = fstab.split("\n").filter((line) => /^\s*[^#\s]/.test(line));
  return lines.map((line) => line.trim().split(/\s+/));
}

function inQemu(device: string): string {
  return device.replace(BOARD_PARTITION, "/dev/vda$1");
}
