import { KEEP_EVERYTHING } from "../../host/files/tar.js";
import type { Tree } from "./tree.js";

/** Node cannot read capabilities, ACLs or other extended attributes; tar can. */
const TAR = [
  ...["tar", "--create", "--format=pax", "--no-recursion", ...KEEP_EVERYTHING],
  ...["--null", "--files-from=-"],
];

/** Those of `paths` that have extended attributes. None may be a socket, which tar leaves out. */
export async function withAttributes(tree: Tree, paths: readonly string[]): Promise<string[]> {
  if (paths.length === 0) return [];
  const marked: string[] = [];
  let index = 0;
  // Each file has one line, with a mark after its mode if it has attributes.
  const onLine = (line: string): boolean => {
    const [, mark] = /^[-a-zA-Z?][-rwxsStT]{9}([ *+.])/.exec(line) ?? [];
    if (mark && mark !== " ") marked.push(paths[index] ?? "");
    if (mark) index++;
    return mark !== undefined;
  };
  await tree.runOn(paths, [...TAR, "-vv", "--hard-dereference", "--file=/dev/null"], { onLine });
  return marked;
}

/** One digest of these files with their extended attributes, but without their times. */
export async function digestAttributes(tree: Tree, paths: readonly string[]): Promise<string> {
  if (paths.length === 0) return "";
  const timeless = ["--mtime=@0", "--pax-option=exthdr.name=x,delete=atime,delete=ctime"];
  const command = ["sh", "-c", '"$@" | sha256sum', "sh", ...TAR, ...timeless];
  const { stdout } = await tree.runOn(paths, command, { capture: true });
  return stdout.slice(0, 64);
}
