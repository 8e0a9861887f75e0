import { fieldOf } from "./control-field.js";

export const DPKG_STATUS = "/var/lib/dpkg/status";

/** A package whose files dpkg has put in place. */
export interface InstalledPackage {
  readonly name: string;
  readonly architecture: string;
  /** Its paragraph of dpkg's status file. */
  readonly stanza: string;
  /** Whether its scripts have finished too. A trigger that is pending does not count against that. */
  readonly isConfigured: boolean;
}

export function parseStatus(text: string): InstalledPackage[] {
  return text.split(/\n\n+/).flatMap((stanza) => {
    const [name, status] = [fieldOf(stanza, "Package"), fieldOf(stanza, "Status")];
    if (!name || / (not-installed|config-files)$/.test(status)) return [];
    const isConfigured = / (installed|triggers-\w+)$/.test(status);
    return { name, architecture: fieldOf(stanza, "Architecture"), stanza, isConfigured };
  });
}

/** The packages of a system. */
export async function installedIn(files: {
  read(path: string): Promise<string | undefined>;
}): Promise<InstalledPackage[]> {
  return parseStatus((await files.read(DPKG_STATUS)) ?? "");
}

/** Whether dpkg has unpacked and configured this package. */
export async function isInstalled(
  files: Parameters<typeof installedIn>[0],
  name: string,
): Promise<boolean> {
  return (await installedIn(files)).some((entry) => entry.name === name && entry.isConfigured);
}
