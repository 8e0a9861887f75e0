/** The public API: all that a plugin may import, and the way to run a build from code. */

export { build, plan, type BuildOptions } from "./run/build.js";
export type { BuiltImage } from "./publish/publish.js";
export type { BuildResult } from "./run/run.js";
export type { OmittedStep, Plan } from "./plan/plan.js";
export type { BackendChoice } from "./plan/backend-choice.js";
export type { BuildEvent, ClaimResult, Listener, Progress, StepTime } from "./report/events.js";
export {
  BuildError,
  BuildFailure,
  formatProblem,
  SpecError,
  type BuildErrorOptions,
  type Place,
  type Problem,
} from "./report/errors.js";
export { formatBytes } from "./report/units.js";
export { didYouMean, nearest } from "./report/suggest.js";

export {
  defineStep,
  type Built,
  type Checker,
  type Context,
  type Need,
  type PlanChecker,
  type PlanContext,
  type Settings,
  type Step,
} from "./steps/step.js";
export type { Claim, ClaimContext, Probe } from "./steps/claim.js";
export type { Effect, Effects } from "./model/effects.js";
export type { PlanModel } from "./model/model.js";
export type { Fact, PlannedStep } from "./model/planned-step.js";
export { holderOf } from "./host/devices/mount-table.js";
export type { Phase } from "./steps/phases.js";
export type { Loader } from "./loaders/loader.js";
export { key } from "./steps/key-types.js";
export type { Key, Keys, Values } from "./steps/key.js";
export { Slot } from "./state/slot.js";
export type { MountOptions, State } from "./state/state.js";

export { hostArchitecture } from "./host/machine/architecture.js";
export type { Host, Teardown } from "./host/host.js";
export { CommandError, type RunOptions, type RunResult } from "./host/process/runner.js";
export { shellQuote } from "./host/process/shell.js";
export { tool, type Obstacle, type Tool } from "./host/machine/tools.js";
export type { Environment } from "./host/process/environment.js";
export type { Partition } from "./host/devices/partition-table.js";

export {
  canStage,
  FILESYSTEM_TYPES,
  filesystemTools,
  isReadOnly,
  type FilesystemOptions,
} from "./storage/filesystems.js";
export type {
  Disk,
  Filesystem,
  Mapping,
  Mount,
  PartitionEntry,
  PartitionOptions,
  Volume,
} from "./storage/volume.js";
export { rootFlagsOf } from "./storage/mount-options.js";
export { btrfsObstacle } from "./storage/staged/btrfs/abilities.js";
export { canFit, type FitOptions } from "./storage/fit/fit.js";
export type { BackendName } from "./storage/backend-name.js";
export type { LuksOptions, Lvm } from "./storage/mapped.js";

export type { BootstrapOptions } from "./target/bootstrap/bootstrap-options.js";
export type { Attributes, ImageFiles } from "./files/files.js";
export type { Root } from "./target/root.js";
export { bootstrapTools, tarballTools } from "./target/bootstrap/needs.js";
export type { Apt } from "./target/apt/apt.js";
export type { AptSource } from "./target/apt/base-source.js";
export type { UpdateOptions } from "./target/bootstrap/updates.js";
export type { LockChange } from "./lock/changes.js";
export type { LockResult } from "./lock/lock.js";
export type { Download } from "./target/download.js";
export type { AptOptions, InstallOptions } from "./target/apt/request.js";
export type { EnterOptions } from "./target/chroot/chroot.js";
export type { PackOptions } from "./target/tarball/tarball-writer.js";
export type { TreeOptions } from "./files/copy-tree.js";
export { scriptRecipe, type Recipe } from "./cache/recipe.js";
export { rootfsFingerprint, ROOTFS_UNPACKED } from "./steps/fingerprint.js";
export type { Variables } from "./spec/template/renderer.js";
export type { Data } from "./spec/node.js";
export { decodeText, toUnixText } from "./host/files/text.js";
export { readCertificates } from "./host/files/certificates.js";
export { toKeyring } from "./network/keyring.js";
