import { X509Certificate } from "node:crypto";
import { decodeText } from "./text.js";

const BLOCK = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^]*?)-----END/g;

/**
 * The certificates of a file in DER, or in PEM however it was saved or wrapped. It leaves out a
 * private key beside them. Undefined if there is none, or one is damaged.
 */
export function readCertificates(bytes: Buffer): X509Certificate[] | undefined {
  const blocks = [...decodeText(bytes).matchAll(BLOCK)].map(([, body = ""]) =>
    Buffer.from(body, "base64"),
  );
  try {
    return (blocks.length > 0 ? blocks : [bytes]).map((der) => new X509Certificate(der));
  } catch {
    return undefined;
  }
}
