/**
 * How a build reaches its volumes. `loop` mounts them through loop devices, which needs root.
 * `staged` keeps their files in directories, and makes the filesystems at the end.
 */
export type BackendName = "loop" | "staged";

/** The hint for what the staged back end cannot do. */
export const USE_LOOP = "use --backend loop, which needs root and loop devices";
