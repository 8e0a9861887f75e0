import { createPrivateKey, X509Certificate } from "node:crypto";
import { BuildError, decodeText } from "vmdb2-ts";
import { headOf } from "./host-files.js";

const LONGEST_FILE = 64 * 1024;

/** The paths, on the host, of a private key and its certificate. */
export interface SigningKey {
  readonly key: string;
  readonly certificate: string;
}

/** Why a signature made with these files could not be checked, if it could not. It never quotes the key. */
export function keyFault(
  { key, certificate }: SigningKey,
  { forUefi = false } = {},
): BuildError | undefined {
  const privateKey = parse(key, createPrivateKey);
  const parsed = parse(certificate, (text) => new X509Certificate(text));
  if (!privateKey)
    return new BuildError(
      `${key} is not a file with a private key in PEM format, without a passphrase`,
      { key: "sign-key", hint: damageTo(key) },
    );
  if (!parsed)
    return new BuildError(`${certificate} is not a file with a certificate in PEM format`, {
      key: "sign-cert",
      hint: damageTo(certificate) ?? "convert DER with: openssl x509 -inform DER",
    });
  if (!parsed.checkPrivateKey(privateKey))
    return new BuildError(`${key} is not the key of the certificate ${certificate}`, {
      key: "sign-key",
    });
  if (forUefi && privateKey.asymmetricKeyType !== "rsa")
    return new BuildError(`${key} is not an RSA key, and UEFI firmware takes no other`, {
      key: "sign-key",
    });
  return undefined;
}

/** What saving or pasting has done to a PEM file, that OpenSSL and so the signing tools cannot read. */
function damageTo(path: string): string | undefined {
  const bytes = headOf(path, LONGEST_FILE) ?? Buffer.of();
  const text = decodeText(bytes);
  if (!text.includes("-----BEGIN") || text.includes("ENCRYPTED")) return undefined;
  if (bytes.includes(0)) return "it is in UTF-16; save it as UTF-8";
  return "its lines are cut short, indented, joined or wrapped; copy the file, and do not paste its text";
}

function parse<T>(path: string, read: (text: string) => T): T | undefined {
  try {
    return read(headOf(path, LONGEST_FILE)?.toString() ?? "");
  } catch {
    return undefined;
  }
}
