import type { Claim } from "vmdb2-ts";

const functions = new URL("claims.sh", import.meta.url);

type Given = Partial<Record<"hostname" | "timezone" | "locale" | "keymap", string>>;

export function claimsOf({ hostname, timezone, locale, keymap }: Given): Claim[] {
  const claim = (
    name: keyof Given,
    title: string,
    value: string | undefined,
    ...signs: string[]
  ): Claim[] =>
    value
      ? [
          {
            title: `the ${title} is ${value}`,
            probe: [`has_${name}`, value],
            functions,
            sets: [`the ${name}`],
            changedBy: [`the ${name}`, ...signs],
          },
        ]
      : [];
  return [
    ...claim("hostname", "host name", hostname, "/etc/hostname", "hostnamectl", "hostname:"),
    ...(hostname
      ? [
          {
            title: `the name ${hostname} resolves`,
            probe: ["getent", "hosts", hostname],
            changedBy: ["the hostname", "/etc/hosts"],
          },
        ]
      : []),
    ...claim("timezone", "time zone", timezone, "/etc/localtime", "timedatectl", "timezone:"),
    ...claim(
      "locale",
      "locale",
      locale,
      "/etc/default/locale",
      "/etc/locale.conf",
      "update-locale",
      "/etc/locale.gen",
    ),
    ...(keymap
      ? [{ title: `the keyboard's layout is ${keymap}`, unchecked: "nobody types in the test" }]
      : []),
  ];
}
