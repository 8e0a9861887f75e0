import { closeSync, openSync, readSync, statSync } from "node:fs";
import { compressionByContent } from "../host/files/compression.js";
import { formatByContent } from "../host/files/image-format.js";
import { shellQuote } from "../host/process/shell.js";
import { PlanModel } from "../model/model.js";
import type { Findings } from "../spec/findings.js";
import { isResult } from "../steps/key-types.js";
import { clobbered } from "./clobber.js";
import type { PlanEntry } from "./plan.js";
import type { Settings } from "../steps/step.js";

const ZIP_MAGIC = "504b0304";

/** Reports the disks that a plan would change against the user's likely wish, before anything is written. */
export function checkDisks(
  steps: readonly PlanEntry[],
  { output, image }: Settings,
  findings: Findings,
): void {
  const uses = steps.flatMap((step) =>
    step.references
      .filter(({ role }) => role.is === "disk" || (role.is === "output" && !isResult(role)))
      .map((reference) => ({ ...reference, step })),
  );
  const isOutput = (path: string): boolean => clobbered(path, { output }) !== undefined;
  const isOutputMade =
    output === undefined ||
    steps.some(({ references }) => references.some(({ value }) => isOutput(value))) ||
    new PlanModel(steps).mentions(output);
  const firstUses = uses.filter(
    (use) => use === uses.find(({ value }) => clobbered(value, { other: use.value })),
  );
  for (const { value: path, role, node, step } of firstUses) {
    findings.step = { number: step.number, name: step.name };
    const start = startOf(path);
    const isOpened = role.is === "disk";
    if (!isOutputMade && clobbered(path, { image }))
      findings.add(
        "warning",
        node,
        `this step ${isOpened ? `changes ${path} in place` : `makes ${path}`}, and no step makes ${output}`,
        {
          hint: isOpened
            ? `to change a copy, make it first, and pass it as --image alone`
            : 'write "{{ output }}" here',
        },
      );
    const before = new PlanModel(steps.slice(0, steps.indexOf(step)));
    // A script may convert it first.
    const packing = isOpened && start && !before.mentions(path) && packingOf(path, start);
    if (!packing) continue;
    const needsPartitions = step.references.some(({ role }) => role.is === "new-tag");
    const isSure = needsPartitions && before.isExact && step.unless.length === 0;
    findings.add(
      isSure ? "error" : "warning",
      node,
      `${path} is ${packing.kind}, and only a raw image can be changed`,
      {
        hint: `make one with: ${packing.command}`,
      },
    );
  }
}

function packingOf(path: string, start: Buffer): { kind: string; command: string } | undefined {
  const [format, name] = [formatByContent(start), shellQuote(path)];
  if (format !== "raw")
    return {
      kind: `a ${format === "vpc" ? "vhd" : format} image`,
      command: `qemu-img convert -O raw ${name} raw.img`,
    };
  const tool = compressionByContent(start)?.tool.name;
  if (tool) return { kind: `compressed with ${tool}`, command: `${tool} -dc <${name} >raw.img` };
  const isZip = start.toString("hex", 0, 4) === ZIP_MAGIC;
  return isZip ? { kind: "a zip archive", command: `unzip ${name}` } : undefined;
}

/** The first sector of a regular file. Undefined if there is none that can be read. */
function startOf(path: string): Buffer | undefined {
  try {
    if (!statSync(path).isFile()) return undefined;
    const [file, start] = [openSync(path, "r"), Buffer.alloc(512)];
    readSync(file, start);
    closeSync(file);
    return start;
  } catch {
    return undefined;
  }
}
