import { readFile } from "node:fs/promises";
import { messageOf, usageError } from "../report/errors.js";
import { keepOpen, withScratch } from "./scratch.js";
import { replaceVariables } from "./variable-store.js";
import { readCertificates } from "../host/files/certificates.js";

/** What the firmware, systemd-boot, shim and GRUB say of a program without a good signature. */
export const REFUSAL =
  /(BdsDxe: failed to|Error (loading|starting)|Failed to (execute|start|load)|Verification failed).*(Access Denied|Security (Policy )?Violation)|bad shim (lock )?signature/i;

/** The UEFI variables that hold the platform's key, those that may change the lists, and the trusted ones. */
const KEY_VARIABLES = ["PK", "KEK", "db"];
/** EFI_CERT_X509_GUID, in the byte order of UEFI. */
const X509_TYPE = Buffer.from("a159c0a5e494a74a87b5ab155c2bf072", "hex");
const OWNER_BYTES = 16;

/** Reads a certificate in PEM or DER format, and returns it as DER. */
export async function readCertificate(path: string): Promise<Buffer> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw usageError(`cannot read the certificate ${path}: ${messageOf(error)}`);
  });
  const [certificate] = readCertificates(bytes) ?? [];
  if (certificate) return certificate.raw;
  throw usageError(`${path} holds no certificate in PEM or DER format`);
}

/** Returns the path of a copy of the firmware's variables in which only this certificate is trusted. */
export async function trustOnly(certificate: Buffer, variables: string): Promise<string> {
  const list = signatureList(certificate);
  const values = new Map(KEY_VARIABLES.map((name) => [name, list]));
  const store = replaceVariables(await readFile(variables), values);
  return withScratch((space) => keepOpen(space.newPath(), store));
}

/** An EFI_SIGNATURE_LIST of one certificate, whose owner is the null GUID. */
function signatureList(certificate: Buffer): Buffer {
  const sizes = Buffer.alloc(12);
  const entry = Buffer.concat([Buffer.alloc(OWNER_BYTES), certificate]);
  sizes.writeUInt32LE(X509_TYPE.length + sizes.length + entry.length, 0);
  sizes.writeUInt32LE(entry.length, 8);
  return Buffer.concat([X509_TYPE, sizes, entry]);
}
