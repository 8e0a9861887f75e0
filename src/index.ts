/** The public API: all that a plugin may import, and the way to run a build from code. */

export { build, plan, type BuildOptions } from "./engine/build.js";
export type { BuiltImage } from "./engine/publish.js";
export type { BuildResult } from "./engine/run.js";
export type { Plan } from "./engine/plan.js";
export type { BuildEvent, StepTime } from "./report/events.js";
export {
  BuildError,
  BuildFailure,
  formatProblem,
  SpecError,
  type Problem,
} from "./report/errors.js";

export {
  defineStep,
  type Checker,
  type Context,
  type Need,
  type PlannedStep,
  type Settings,
  type Step,
} from "./engine/step.js";
export { key } from "./engine/key-types.js";
export type { Key, Values } from "./engine/key.js";
export { Slot } from "./engine/slot.js";
export type { State } from "./engine/state.js";

export { hostArchitecture } from "./host/architecture.js";
export type { Host } from "./host/host.js";
export { CommandError, type RunOptions, type RunResult } from "./host/runner.js";
export { shellQuote } from "./host/shell.js";
export { tool, type Tool } from "./host/tools.js";

export type { Disk } from "./storage/disk.js";
export { canStage, FILESYSTEM_TYPES, filesystemTools } from "./storage/filesystems.js";
export type { Filesystem, Mount, Volume } from "./storage/volume.js";

export type { BootstrapOptions } from "./target/bootstrap.js";
export type { Attributes, ImageFiles } from "./target/files.js";
export type { Root } from "./target/root.js";
export { bootstrapTools, tarballTools } from "./target/needs.js";
export { scriptRecipe, type Recipe } from "./cache/recipe.js";
export { rootfsFingerprint, ROOTFS_UNPACKED } from "./engine/fingerprint.js";
