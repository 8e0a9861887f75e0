import { existsSync } from "node:fs";
import { bootstrapTools, key, type Checker, type PlanContext, type Tool } from "vmdb2-ts";

/** The keys that say how a bootstrap step checks its mirror. */
export const signatureKeys = {
  keyring: key
    .hostFile()
    .optional()
    .about("The keyring that signs the mirror. By default the host's, for the suite."),
  check_signature: key
    .boolean()
    .default(true)
    .about("`false` trusts the mirror, and the network, unchecked."),
};

interface Values {
  readonly keyring?: string;
  readonly check_signature: boolean;
}

export function checkSignatureKeys(
  { check_signature }: Values,
  checker: Pick<Checker<typeof signatureKeys>, "note">,
): void {
  if (!check_signature)
    checker.note("check_signature", "the mirror's signature will not be checked");
}

/** A tarball or a lock may take the mirror's place, so the keyring is then asked for only when it is used. */
export function bootstrapNeeds(
  suite: string,
  architecture: string,
  { keyring, check_signature: checkSignature }: Values,
  { settings: { rootfsTarball, lock } }: PlanContext,
): Tool[] {
  const isReplaced = [rootfsTarball, lock].some((path) => path !== undefined && existsSync(path));
  return bootstrapTools({ architecture, keyring, checkSignature, ...(!isReplaced && { suite }) });
}
