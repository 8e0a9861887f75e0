import { lstat, readlink, symlink, unlink } from "node:fs/promises";
import type { Runner } from "../host/process/runner.js";
import { ifPresent } from "../report/errors.js";

/**
 * Runs a host tool that fills `directory` and would follow the links already there. Those that
 * could lead out are lifted meanwhile, and put back unless something took their place.
 */
export async function withoutOutwardLinks(
  runner: Runner,
  directory: string,
  work: () => Promise<void>,
): Promise<void> {
  const outward = ["(", "-lname", "/*", "-o", "-lname", "*..*", ")", "-print0"];
  const virtual = ["proc", "sys", "dev"].flatMap((name) => ["-path", `./${name}`, "-prune", "-o"]);
  const found = await runner.read(["find", ".", ...virtual, ...outward], { cwd: directory });
  const lifted = new Map<string, string>();
  for (const path of found
    .split("\0")
    .filter(Boolean)
    .map((name) => `${directory}/${name}`)) {
    lifted.set(path, await readlink(path));
    await unlink(path);
  }
  await work();
  for (const [path, target] of lifted) {
    if (!(await ifPresent(lstat(path)))) await symlink(target, path);
  }
}
