import { BuildError, readCertificates } from "vmdb2-ts";
import { headOf } from "../_shared/host-files.js";
import { keyFault } from "../_shared/signing-key.js";
import type { Choices } from "./keys.js";

const LONGEST_FILE = 1024 * 1024;

/** The certificates of a file in PEM format, and nothing else: it may hold the private key too. */
export function certificatesIn(path: string): string {
  const certificates = readCertificates(headOf(path, LONGEST_FILE) ?? Buffer.of());
  if (certificates) return certificates.join("");
  throw new BuildError(`${path} is not a file with certificates in PEM format`, {
    key: "certificate",
  });
}

export function checkKeys({ certificate, "sign-key": key, "sign-cert": signer }: Choices): void {
  if (certificate === undefined) return;
  certificatesIn(certificate);
  const fault = key !== undefined && keyFault({ key, certificate: signer ?? certificate });
  if (fault) throw fault;
}
