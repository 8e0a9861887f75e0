import { existsSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { BuildError, holderOf, type Checker, type PlanChecker } from "vmdb2-ts";
import { isWithin } from "../_shared/paths.js";
import { oldestRelease } from "../_shared/releases.js";
import { checkNotInTarball } from "../_shared/tarball.js";
import { checkArchitecture } from "../_shared/loader.js";
import { checkKeys } from "./certificates.js";
import type { Choices, keys } from "./keys.js";
import { rolesOf, type Roles } from "./roles.js";
import { bootCommandOf } from "./u-boot.js";

type Keys = typeof keys;

const DPKG = "/var/lib/dpkg";
/** An update replaces only the root, so it must hold these. */
const OF_THE_RELEASE = ["/boot", "/etc", "/usr", DPKG];

export function checkChoices(choices: Choices, checker: Checker<Keys>): void {
  const { bundle, certificate, "sign-key": key, "sign-cert": signer } = choices;
  if (bundle && !(key && certificate))
    checker.error("bundle", 'a bundle needs "sign-key" and "certificate"');
  // The preflight reports a missing file, unless a script may yet make it.
  if ([certificate, key, signer].every((path) => path === undefined || existsSync(path)))
    report(choices, checker, () => checkKeys(choices));
}

export function checkPlan(choices: Choices, checker: PlanChecker<Keys>): void {
  checkNotInTarball(checker);
  report(choices, checker, () => {
    if (checker.before.all("slots").length > 0)
      throw new BuildError("a spec can have only one ab step");
    const roles = rolesOf(choices, checker.plan);
    checkPartitions(choices, roles, checker);
    checkSystem(roles, checker);
  });
}

function report(choices: Choices, checker: Checker<Keys>, check: () => unknown): void {
  try {
    check();
  } catch (error) {
    if (!(error instanceof BuildError)) throw error;
    const key = (error.key ?? "ab") as keyof Keys;
    checker.error(choices[key] === undefined ? "ab" : key, error.message, error.hint);
  }
}

function checkPartitions(
  choices: Choices,
  { slots, root, boot }: Roles,
  checker: PlanChecker<Keys>,
): void {
  const { plan, after } = checker;
  const [mapped] = plan.all("mapping");
  if (mapped)
    throw new BuildError(
      `"${mapped.tag}" is on LUKS or LVM, whose ids differ from one release to the next`,
    );
  const [late] = after.all("partition");
  if (late) throw new BuildError(`this step must follow step ${late.step.number}, a partition's`);
  const inSlots = [slots.A, slots.B].flatMap((slot) => [slot.root, slot.hash ?? []].flat());
  const disk = plan.volume(root).partition?.disk ?? "";
  for (const tag of [...inSlots, boot, ...plan.system(root).mounts.map(({ volume }) => volume)])
    if (resolve(plan.volume(tag).partition?.disk ?? "/") !== resolve(disk))
      throw new BuildError(
        `"${tag}" must be a partition that a mkpart step makes, on the root's disk`,
      );

  for (const key of ["ab", "spare-hash"] as const) {
    const tag = choices[key];
    if (tag === undefined) continue;
    const [user] = plan.volume(tag).users;
    if (user || inSlots.filter((other) => other === tag).length > 1)
      throw new BuildError(`an update would overwrite "${tag}", which is in use`, {
        key,
        hint: "give it a partition of its own, without a filesystem",
      });
  }
  const { size, last } = plan.disk(disk);
  if (size === "auto" && inSlots.includes(last?.tag ?? ""))
    throw new BuildError(
      `"size: auto" would leave "${last?.tag ?? ""}" no room for later releases`,
      {
        hint: "put the data partition last",
      },
    );
  // During the build, the new image hides the file of that name.
  if (choices.previous && realPath(choices.previous) === realPath(disk))
    throw new BuildError(`${disk} is the image that this build replaces`, {
      key: "previous",
      hint: "keep each release under a name of its own",
    });
}

function realPath(path: string): string {
  return existsSync(path) ? realpathSync(path) : resolve(path);
}

function checkSystem({ loader, root, boot }: Roles, checker: PlanChecker<Keys>): void {
  const { plan } = checker;
  const system = plan.system(root);
  const bases = system.all("bootstrap");
  if (oldestRelease(bases) !== undefined || bases.some(({ suite }) => suite === "bookworm"))
    throw new BuildError("updates need the RAUC of Debian 13", { hint: "use trixie or later" });
  for (const path of OF_THE_RELEASE) {
    const holder = holderOf(system.mounts, path);
    if (holder && holder.path !== "/")
      throw new BuildError(`${path} is on "${holder.volume}", where an update would not renew it`, {
        hint: "leave it on the root, and list what is to be kept in the persist step",
      });
  }
  if (loader === "uki") return;

  const typeOf = (tag: string): string => plan.volume(tag).filesystem?.type ?? "";
  if (!/^(ext[234])?$/.test(typeOf(root)))
    throw new BuildError(`with this loader a slot must be ext4, and "${root}" is ${typeOf(root)}`);
  if (loader === "grub" && !/^(ext[234]|v?fat|)$/.test(typeOf(boot)))
    throw new BuildError(`GRUB cannot count tries on ${typeOf(boot)}`, {
      hint: `make "${boot}" ext4`,
    });
  if (loader === "u-boot" && !(/^(v?fat)?$/.test(typeOf(boot)) && plan.volume(boot).mount))
    throw new BuildError(`"${boot}" must be vfat, and mounted`, { key: "u-boot" });
  if (loader === "u-boot") checkArchitecture(checker, root, bootCommandOf);
  const kept = plan.all("persist").flatMap(({ paths }) => paths);
  const hiding = kept.find((path) => ["/boot", "/usr", DPKG].some((own) => isWithin(own, path)));
  if (hiding && !plan.volume(root).mount?.options.includes("ro"))
    checker.warn(
      "ab",
      `persist keeps ${hiding}, so what apt writes there on a device would hide the next release's files`,
      "keep only the directories of your own data, or mount the root read-only",
    );
}
