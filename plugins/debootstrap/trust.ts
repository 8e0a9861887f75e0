import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { readCertificates, toKeyring, type Host, type Root } from "vmdb2-ts";

/** Has the image's apt trust a keyring of the host. apt goes by a file's ending, and ignores any but .gpg and .asc. */
export async function trustKeyring(host: Host, { files }: Root, path: string): Promise<void> {
  const contents = await readFile(path);
  const keyring = toKeyring(contents);
  const name = basename(path).replace(/(?<!\.gpg|\.asc)$/, ".gpg");
  const isPlainArmour = name.endsWith(".asc") && /^-----BEGIN [^\r]*\n$/.test(contents.toString());
  if (typeof keyring === "string") host.warn(`${path} ${keyring}`);
  const [target, bytes] =
    isPlainArmour || typeof keyring === "string"
      ? [name, contents]
      : [name.replace(/asc$/, "gpg"), keyring];
  await files.write(`/etc/apt/trusted.gpg.d/${target}`, bytes);
}

/** Puts a file's certificates where update-ca-certificates looks. That takes any bytes for PEM, without a word. */
export async function trustCertificates(host: Host, { files }: Root, path: string): Promise<void> {
  const contents = await readFile(path);
  const certificates = readCertificates(contents);
  if (!certificates)
    host.warn(`${path} holds no whole certificate, so the image will not trust it`);
  const target = `/usr/local/share/ca-certificates/${basename(path, ".crt")}.crt`;
  await files.write(target, certificates?.join("") ?? contents);
}
