import { X509Certificate } from "node:crypto";
import { BuildError } from "vmdb2-ts";
import { headOf } from "../_shared/host-files.js";
import { keyFault } from "../_shared/signing-key.js";
import type { Choices } from "./keys.js";

const LONGEST_FILE = 1024 * 1024;

/** The certificates of a PEM file, and nothing else: such a file may hold the private key too. */
export function certificatesIn(path: string): string {
  const text = headOf(path, LONGEST_FILE)?.toString() ?? "";
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^]*?-----END CERTIFICATE-----/g);
  try {
    if (blocks) return blocks.map((block) => new X509Certificate(block).toString()).join("");
  } catch {
    // A damaged certificate gets the same message as none.
  }
  throw new BuildError(`${path} is not a file with certificates in PEM format`, {
    key: "certificate",
    hint: "convert DER with: openssl x509 -inform DER",
  });
}

export function checkKeys({ certificate, "sign-key": key, "sign-cert": signer }: Choices): void {
  if (certificate === undefined) return;
  certificatesIn(certificate);
  const fault = key !== undefined && keyFault({ key, certificate: signer ?? certificate });
  if (fault) throw fault;
}
