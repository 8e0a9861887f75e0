/**
 * How a build reaches its volumes. `loop` mounts them through loop devices, which needs root.
 * `staged` keeps their files in directories, and makes the filesystems at the end.
 */
export type BackendName = "loop" | "staged";
