import { basename, join } from "node:path";
import type { PlanModel } from "vmdb2-ts";

/** Whether these steps write a file on purpose. One host key stands for all. */
export function names(steps: PlanModel, path: string): boolean {
  const stem = path.replace(/(?<=ssh_host_).*/, "");
  return (
    steps.mentions(basename(stem)) || steps.all("file").some((file) => file.path.startsWith(stem))
  );
}

/** Whether they may write it along with other files. */
export function mayWrite(steps: PlanModel, path: string): boolean {
  const trees = steps.all("file").filter(({ isTree }) => isTree);
  return steps.hasUndeclared || trees.some((tree) => path.startsWith(join(tree.path, "/")));
}
