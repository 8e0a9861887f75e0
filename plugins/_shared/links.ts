import { key, type Host, type ImageFiles } from "vmdb2-ts";

/** The key `replace-link`. It has no default, since `false` also turns the warning off. */
export const replaceLink = key
  .boolean()
  .optional()
  .about("Replace a symbolic link where a file goes. If unset, follow it and warn.");

/** Removes a symbolic link at `path`, or warns that the file will go where it leads. */
export async function handleLink(
  host: Host,
  files: ImageFiles,
  path: string,
  replace: boolean | undefined,
): Promise<void> {
  if (replace === undefined) {
    const hint =
      'add "replace-link: true" to replace the link, or "replace-link: false" to follow it';
    await warnOfLink(host, files, path, hint);
  } else if (replace && (await isLink(files, path))) await files.remove(path);
}

/** Warns if `path` itself is a symbolic link. Links among its parents, such as /bin, are normal. */
export async function warnOfLink(
  host: Host,
  files: ImageFiles,
  path: string,
  hint: string,
): Promise<void> {
  if (!(await isLink(files, path))) return;
  host.warn(`${path} is a symbolic link, so the file goes to ${await files.realPath(path)}`, hint);
}

async function isLink(files: ImageFiles, path: string): Promise<boolean> {
  return (await files.stat(path, false))?.isSymbolicLink() ?? false;
}
