import { isReadOnly, type Claim, type ClaimContext } from "vmdb2-ts";
import { fstabChanges } from "../_shared/fstab.js";

/** The options that the kernel lists for a mount just as they are written. */
const SHOWN =
  /^(ro|rw|no(atime|diratime|dev|suid|exec)|sync|dirsync|lazytime|errors=(remount-ro|panic)|data=(journal|writeback)|compress(-force)?=(zstd|zlib|lzo)(:\d+)?)$/;
/** A system runs without the volumes here, or finds them by itself. */
const OPTIONAL = /^\/(boot|efi|mnt|media)(\/|$)/;

export function claimsOf(_: unknown, { step, plan, after }: ClaimContext): Claim[] {
  const { volume: tag = "" } = plan.since(step).all("mount")[0] ?? {};
  const { filesystem, partition, isMapped, mounts } = plan.volume(tag);
  const { path, root, options = [], subvolume } = mounts.find((mount) => mount.step === step) ?? {};
  const [first] = plan.all("mount");
  if (path === undefined || root !== (first?.alias ?? first?.volume)) return [];
  const type = plan.may("relabel") ? "" : (filesystem?.type.replace(/^(fat|msdos)$/, "vfat") ?? "");
  const hasFstab = after.all("file").some(({ listsMounts }) => listsMounts);
  const wanted = hasFstab ? options.filter((option) => SHOWN.test(option)) : [];
  if (hasFstab && !isReadOnly(type) && !wanted.some((option) => /^r[ow]$/.test(option)))
    wanted.push("rw");
  const title = `"${tag}" is mounted at ${path}${type && ` as ${type}`}${wanted.length > 0 ? `, with ${wanted.join(",")}` : ""}`;
  if (options.includes("noauto") && !options.includes("x-systemd.automount"))
    return [{ title, unchecked: "it has the option noauto" }];
  if (!hasFstab && OPTIONAL.test(path)) return [{ title, unchecked: "no fstab step lists it" }];

  const { partitions = [] } = partition ? plan.disk(partition.disk) : {};
  const isNumbered =
    partition &&
    plan.all("verity").every((one) => one.root !== tag) &&
    !plan.may("repartition") &&
    !partitions.some(({ name }) => name === "logical");
  const source = isMapped
    ? "mapped"
    : isNumbered
      ? String(partitions.findIndex((one) => one.step === partition.step) + 1)
      : "";
  return [
    {
      title,
      probe: [
        "mounted",
        path,
        source,
        type,
        subvolume ? `/${subvolume.replace(/^\/$/, "")}` : "",
        ...wanted,
      ],
      functions: new URL("claims.sh", import.meta.url),
      changedBy: fstabChanges(after),
      blamedFor:
        path === "/"
          ? /waits without end for|does not exist\. +Dropping|Unable to mount root/
          : /(?!)/,
    },
  ];
}
