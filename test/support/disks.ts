import { device, problemsOf, sh, tableOf } from "./index.js";

export const MiB = 2 ** 20;
export const BACKENDS = ["loop", "staged"];

export const disk = (label, size = "64M", more = {}) => [
  { mkimg: device, size, ...more },
  { mklabel: label, device },
];
export const part = (tag, start, end, more = {}) => ({
  mkpart: "primary",
  device,
  start,
  end,
  tag,
  ...more,
});

/** What planning says of these steps, each as "LINE SEVERITY: MESSAGE". Step N is on line N + 1. */
export async function remarksOn(steps) {
  const text = `steps:\n${steps.map((step) => `- ${JSON.stringify(step)}\n`).join("")}`;
  const problems = await problemsOf(text);
  return problems.map(({ place, severity, message }) => `${place.line} ${severity}: ${message}`);
}

/** Runs a script in a partition of a copy of test.img, which the kernel has mounted. */
export function inPartition(box, number, script, options = "defaults") {
  const { partitions } = tableOf(box.path("test.img"));
  const { start, size } = partitions.find(({ node }) => node.endsWith(`img${number}`));
  box.write(
    "inspect.sh",
    `cp --sparse=always test.img copy.img; mkdir -p view
    mount -o loop,offset=${start * 512},sizelimit=${size * 512},${options} copy.img view
    trap 'cd ${box.directory}; umount view; rm copy.img' EXIT; cd view
    ${script}`,
  );
  return sh("unshare --mount sh -e inspect.sh", box.directory);
}
