import { BuildError, type PlanModel } from "vmdb2-ts";

export function noBiosPartition(): BuildError {
  return new BuildError("on GPT, GRUB for BIOS needs a partition of its own", {
    hint: 'add a 1 MiB partition, and give its mkpart step "type: bios_grub"',
  });
}

/** Whether the spec's only disk is sure to have a GPT without a partition for GRUB. */
export function lacksBiosPartition(before: PlanModel, named?: string): boolean {
  const [table, ...others] = before.all("table");
  if (!table || others.length > 0 || before.may("repartition")) return false;
  const hasOne =
    before.all("flag").some(({ flag }) => flag === "bios_grub") ||
    before.all("partition").some(({ type = "" }) => /^(bios_grub|ef02|21686148-)/.test(type));
  return before.disk(named ?? table.disk).table === "gpt" && !hasOne;
}

/** How much of the disk's start GRUB takes: the MBR's code, and on msdos at least the smallest core image. */
export function biosBytes(before: PlanModel): number {
  return before.all("table").at(-1)?.type === "msdos" ? 24 * 1024 : 440;
}
