import { BuildError } from "vmdb2-ts";

/** One entry of an archive. */
export interface Member {
  /** The first letter of its mode, as `ls -l` shows it; or `h` for a hard link. */
  readonly type: string;
  readonly name: string;
  /** What a hard link is another name for. */
  readonly original?: string;
}

const QUOTED = /"((?:[^"\\]|\\.)*)"/g;

/** Reads the output of `tar --list --verbose --quoting-style=c`. */
export function tarMembers(listing: string): Member[] {
  return listing
    .split("\n")
    .filter((line) => line && !line.startsWith("V"))
    .map((line) => {
      const [name = "", target] = [...line.matchAll(QUOTED)].map(([, text = ""]) => text);
      const type = line.charAt(0);
      return { type, name, original: type === "h" ? target : undefined };
    });
}

/** Reads the output of `unzip -Z -s -T`. Archives from Windows may have backslashes for slashes. */
export function zipMembers(listing: string): Member[] {
  const lines = listing.matchAll(/^(\S)\S* .*? \d{8}\.\d{6} (.*)$/gm);
  // Some programs store a file's permissions without its type.
  return [...lines].map(([, type = "", name = ""]) => ({
    type: type === "?" ? "-" : type,
    name: name.replaceAll("\\", "/"),
  }));
}

/** Refuses an archive that tries to write elsewhere, where tar and unzip might only skip a part. */
export function checkMembers(members: readonly Member[]): void {
  const links = new Set(
    members.filter(({ type }) => type === "l").map(({ name }) => partsOf(name).join("/")),
  );
  const faultOf = (path: string): string | undefined => {
    const parts = partsOf(path);
    if (path.startsWith("/")) return "is an absolute path";
    if (parts.includes("..")) return 'has ".." in its path';
    const parents = parts.map((_, length) => parts.slice(0, length).join("/"));
    const link = parents.find((parent) => links.has(parent));
    return link === undefined ? undefined : `lies behind the symbolic link ${link || "."}`;
  };
  for (const { type, name, original } of members) {
    const linkFault = original && faultOf(original);
    const fault = "-dlh".includes(type)
      ? (faultOf(name) ?? (linkFault && `is a hard link to ${original}, which ${linkFault}`))
      : "is a device or another special file";
    if (fault) throw new BuildError(`the archive is refused: ${name} ${fault}`, { key: "unpack" });
  }
}

function partsOf(path: string): string[] {
  return path.split("/").filter((part) => part !== "" && part !== ".");
}
