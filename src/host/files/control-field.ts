/** The first line of a field in a stanza of a Debian control file, or "" if the stanza lacks it. */
export function fieldOf(stanza: string | undefined, name: string): string {
  return new RegExp(`^${name}: *(.*)`, "m").exec(stanza ?? "")?.[1] ?? "";
}
