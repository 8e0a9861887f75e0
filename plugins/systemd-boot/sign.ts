import { readFile, rm } from "node:fs/promises";
import { resolve } from "node:path";
import type { Host, ImageFiles, Root } from "vmdb2-ts";
import type { SigningKey } from "../_shared/signing-key.js";

const HOOK = "/etc/kernel/install.d/55-keep-signed.install";

function loaderOf(efiName: string): string {
  return `/usr/lib/systemd/boot/efi/systemd-boot${efiName}.efi`;
}

/** Keeps the upgrades of a writable system from putting unsigned programs in place of signed ones. */
export async function keepSigned(root: Root, efiName: string): Promise<void> {
  const hook = await readFile(new URL("./keep-signed.sh", import.meta.url), "utf8");
  await root.files.write(HOOK, hook, { mode: 0o755 });
  const diverted = [
    // bootctl prefers this file to the unsigned loader. One of Debian's packages has the same path.
    `${loaderOf(efiName)}.signed`,
    // If systemd-boot's package finds shim, it puts that in our loader's place on the ESP.
    `/usr/lib/shim/shim${efiName}.efi.signed`,
  ];
  for (const path of diverted)
    await root.run(["dpkg-divert", "--local", "--rename", "--add", path]);
}

interface Programs {
  readonly esp: string;
  readonly efiName: string;
  readonly ukis: readonly string[];
}

/** Signs the loader and the UKIs. The host's sbsign does it, so that the key stays outside the image. */
export async function signPrograms(
  host: Host,
  files: ImageFiles,
  { key, certificate }: SigningKey,
  { esp, efiName, ukis }: Programs,
): Promise<void> {
  const sign = async (source: string, ...destinations: string[]): Promise<void> => {
    const signed = host.scratchPath("signed");
    const cert = ["--cert", resolve(certificate)];
    const command = ["sbsign", "--key", resolve(key), ...cert, "--output", signed];
    await host.run([...command, await files.resolve(source)], { label: `signing ${source}` });
    await host.run(["sbverify", ...cert, signed], { label: `checking the signature of ${source}` });
    for (const path of destinations) {
      // The ESP may have no room for both.
      await files.remove(path);
      await files.copyIn(signed, path);
    }
    await rm(signed);
  };
  await sign(
    loaderOf(efiName),
    `${loaderOf(efiName)}.signed`,
    `${esp}/EFI/systemd/systemd-boot${efiName}.efi`,
    `${esp}/EFI/BOOT/BOOT${efiName.toUpperCase()}.EFI`,
  );
  for (const path of ukis) await sign(path, path);
}
