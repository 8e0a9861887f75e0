/** `vmdb2-ts/testing`: real builds of tiny images, for testing steps. */

export { ImageReader, type FileInfo } from "./image-reader.js";
export { Sandbox, type Outcome, type RunOptions } from "./sandbox.js";
export { busyboxSteps, diskSteps, type StepData } from "./steps.js";
