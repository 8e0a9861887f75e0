import type { Claim } from "vmdb2-ts";

type Given = Record<"enable" | "disable" | "mask" | "unmask", readonly string[]> & {
  "default-target"?: string;
};

const STATES = {
  enable: "enabled, and starts",
  disable: "disabled",
  mask: "masked",
  unmask: "not masked",
};

export function claimsOf(values: Given): Claim[] {
  const functions = new URL("claims.sh", import.meta.url);
  const target = values["default-target"];
  const units = (["enable", "disable", "mask", "unmask"] as const).flatMap((action) =>
    values[action].map((unit): Claim => {
      const stem = unit.replace(/\.service$/, "").replace(/[.\\]/g, "\\$&");
      const isOff = action === "disable" || action === "mask";
      return {
        title: `${unit} is ${STATES[action]}`,
        probe: [`is_${action}ed`.replace("eed", "ed"), unit],
        functions,
        sets: [isOff ? unit : `${unit} on`],
        changedBy: [
          isOff ? `${unit} on` : unit,
          new RegExp(`\\b(systemctl|update-rc\\.d|rm|ln|name:).*\\b${stem}\\b`),
        ],
      };
    }),
  );
  const probe = ["is_reached", target ?? ""];
  const sets = ["the default target"];
  return target
    ? [
        ...units,
        {
          title: `the system boots into ${target}`,
          probe,
          functions,
          sets,
          changedBy: [...sets, "set-default"],
        },
      ]
    : units;
}
