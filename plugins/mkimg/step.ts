import { defineStep, key, tool } from "vmdb2-ts";
import { autoSizeProblem, workingSize } from "./auto.js";
import { foresee } from "../_shared/foresee.js";

export default defineStep({
  name: "mkimg",
  summary: "Create an empty, sparse image file.",
  keys: {
    mkimg: key.outputFile().about("The file to create."),
    size: key
      .size()
      .or("auto")
      .about("Its size, in binary units: `4G`, `1500M`, `1.5G`. `auto` fits it to its files."),
    free: key
      .size({ mayBeZero: true })
      .optional()
      .about("For `size: auto`: the room to leave in the last partition. By default none."),
    format: key.name().optional().about("Ignored. The option `--format` chooses the format."),
  },
  effects: ({ mkimg, size }) => [{ kind: "image", disk: mkimg, size }],
  check({ size, free, format }, checker) {
    if (format !== undefined)
      checker.warn(
        "format",
        'the key "format" is ignored',
        `the image is built raw, and converted at the end if you pass --format ${format}`,
      );
    if (size !== "auto" && free !== undefined)
      checker.warn("free", '"free" is ignored, since the size is fixed', 'use "size: auto"');
  },
  checkPlan({ mkimg, size }, checker) {
    const problem = size === "auto" && autoSizeProblem(mkimg, checker.after);
    if (!problem) return;
    // A script may make the partitions that the plan lacks.
    if (checker.after.disk(mkimg).last) checker.error("size", problem.message, problem.hint);
    else foresee(checker, "size", problem, checker.after);
  },
  needs: ({ size }) => (size === "auto" ? [tool("sfdisk", "fdisk")] : []),
  async run({ mkimg, size, free = 0 }, { state, plan }) {
    if (size === "auto") await state.createImage(mkimg, workingSize(mkimg, free, plan), { free });
    else await state.createImage(mkimg, size);
  },
});
