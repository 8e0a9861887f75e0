import type { ImageFiles, Root } from "vmdb2-ts";

/** Installs those of these packages that the system lacks, without what they recommend. */
export async function installMissing(
  root: Root,
  names: readonly string[],
  preseed?: string,
): Promise<void> {
  const missing = [];
  for (const name of names) if (!(await root.apt.isInstalled(name))) missing.push(name);
  if (missing.length > 0) await root.apt.install(missing, { recommends: false, preseed });
}

/** The fields of the line for this name in /etc/passwd, /etc/group or /etc/shadow. */
export async function entryOf(
  files: ImageFiles,
  database: string,
  name: string,
): Promise<string[] | undefined> {
  const lines = ((await files.read(`/etc/${database}`)) ?? "").split("\n");
  return lines.map((line) => line.split(":")).find(([first]) => first === name);
}

/** What starts the system's services. sysvinit stands for all that run LSB scripts, such as OpenRC. */
export async function initOf(files: ImageFiles): Promise<"systemd" | "sysvinit" | undefined> {
  const isOther =
    (await files.exists("/sbin/init")) &&
    !(await files.realPath("/sbin/init")).endsWith("/systemd");
  if (isOther && (await files.exists("/sbin/insserv"))) return "sysvinit";
  return (await files.exists("/lib/systemd/systemd")) ? "systemd" : undefined;
}

export async function anyExists(files: ImageFiles, paths: readonly string[]): Promise<boolean> {
  return (await Promise.all(paths.map((path) => files.exists(path)))).includes(true);
}

/** Has each copy make its own machine-id. Without the file, systemd would assume a first boot, and reset which units are enabled. */
export async function clearMachineId(files: ImageFiles): Promise<void> {
  await files.write("/etc/machine-id", "", { mode: 0o444 });
  if (await files.stat("/var/lib/dbus/machine-id", false))
    await files.symlink("/etc/machine-id", "/var/lib/dbus/machine-id");
}
