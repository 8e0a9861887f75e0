import type { Claim } from "vmdb2-ts";
import { documentOf } from "./documents.js";

/** The keys of user-data that overrule other steps, with the names that those steps' claims know. */
const OVERRULES = {
  "hostname|fqdn": "the hostname",
  timezone: "the timezone",
  locale: "the locale",
};

export function claimsOf(
  values: Partial<Record<"user-data" | "network-config" | "seed", string>>,
): Claim[] {
  const { "user-data": userData, "network-config": network, seed } = values;
  const text = (userData && documentOf(userData)?.toString()) ?? "";
  const named = Object.entries(OVERRULES).filter(([keys]) =>
    new RegExp(`^(${keys}):`, "m").test(text),
  );
  return [
    {
      title: "cloud-init ends without an error",
      probe: ["ends_well", [userData, network, seed].some(Boolean) ? "seeded" : ""],
      functions: new URL("claims.sh", import.meta.url),
      changedBy: ["cloud-init.disabled", "/etc/cloud/cloud-init.disabled"],
      setsAtBoot: [...named.map(([, name]) => name), ...(network ? ["the network"] : [])],
    },
  ];
}
