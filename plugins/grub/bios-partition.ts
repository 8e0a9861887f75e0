import { BuildError, type PlannedStep } from "vmdb2-ts";
import { nothingIsSkipped } from "../_shared/earlier.js";
import { layoutOf, mayRepartition } from "../_shared/layout.js";

export function noBiosPartition(): BuildError {
  return new BuildError("on GPT, GRUB for BIOS needs a partition of its own", {
    hint: 'add a 1 MiB partition, and give it "flag: bios_grub" with a set_part_flag step',
  });
}

/** Whether the spec's only disk is sure to have a GPT without a partition for GRUB. */
export function lacksBiosPartition(earlier: readonly PlannedStep[], named?: string): boolean {
  const [table, ...others] = earlier.filter(({ name }) => name === "mklabel");
  if (!table || others.length > 0 || mayRepartition(earlier)) return false;
  const layout = layoutOf(named ?? String(table.values.device), earlier);
  const hasOne = earlier.some(
    ({ values: { flag, type } }) => flag === "bios_grub" || /^(ef02|21686148-)/.test(String(type)),
  );
  // A step that is not built in could have set the flag.
  return (
    layout.table === "gpt" &&
    !hasOne &&
    nothingIsSkipped(earlier.filter(({ name }) => name !== "unpack-rootfs"))
  );
}
