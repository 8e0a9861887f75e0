import type { ImageFiles } from "../../files/files.js";

const SSH_HOST_KEY = /^\/etc\/ssh\/ssh_host_(rsa|ecdsa|ed25519)_key(\.pub)?$/;
const SNAKEOIL = /^\/etc\/ssl\/\w+\/ssl-cert-snakeoil\.(key|pem)$/;

/**
 * Those of the files written by a step that are keys which can be made again. That holds only if
 * the step installed the package that makes them, since only then is it known how they were made.
 */
export function renewableKeys(written: readonly string[]): string[] {
  const installed = (name: string): boolean =>
    written.includes(`/var/lib/dpkg/info/${name}.postinst`);
  return [
    ...(installed("openssh-server") ? written.filter((path) => SSH_HOST_KEY.test(path)) : []),
    ...(installed("ssl-cert") ? written.filter((path) => SNAKEOIL.test(path)) : []),
  ];
}

/** For each of the system's SSH and snake-oil keys, a piece of text that any copy of it has. */
export async function keyExcerpts(files: ImageFiles): Promise<Map<string, string>> {
  const paths = [
    ...(await files.list("/etc/ssh")).map((name) => `/etc/ssh/${name}`),
    "/etc/ssl/certs/ssl-cert-snakeoil.pem",
    "/etc/ssl/private/ssl-cert-snakeoil.key",
  ].filter((path) => SSH_HOST_KEY.test(path) || SNAKEOIL.test(path));
  const excerpts = new Map<string, string>();
  for (const path of paths) {
    // Keys of one type start alike, but their last lines differ.
    const lines = (await files.read(path))?.match(/[A-Za-z\d+/]{60,}/g) ?? [];
    const excerpt = lines.at(-2) ?? lines.at(-1);
    if (excerpt) excerpts.set(path, excerpt.slice(-40));
  }
  return excerpts;
}

/** Makes these keys anew, as their packages would. `run` runs a command inside the system. */
export async function renewKeys(
  files: ImageFiles,
  paths: readonly string[],
  run: (command: readonly string[]) => Promise<unknown>,
): Promise<void> {
  for (const path of paths) {
    const [, type, isPublic] = SSH_HOST_KEY.exec(path) ?? [];
    if (!type || isPublic) continue;
    for (const old of [path, `${path}.pub`]) await files.remove(old);
    await run(["ssh-keygen", "-q", "-t", type, "-N", "", "-f", path]);
  }
  if (paths.some((path) => SNAKEOIL.test(path)))
    await run(["make-ssl-cert", "generate-default-snakeoil", "--force-overwrite"]);
}
