// Times size: auto against a fixed size, for many empty files. Run it as root on an idle machine.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  head,
  inNewDirectory,
  install,
  median,
  row,
  shown,
  timeBuild,
  withRatio,
} from "./support.js";

const SPEC = `steps:
  - { mkimg: "{{ output }}", size: "{{ size }}" }
  - { mklabel: msdos, device: "{{ output }}" }
  - { mkpart: primary, device: "{{ output }}", start: 1MiB, end: 100%, tag: root }
  - { mkfs: ext4, partition: root }
  - { mount: root }
  - root-fs: root
    shell: for d in $(seq {{ directories }}); do mkdir $ROOT/$d; cd $ROOT/$d; seq {{ each }} | xargs touch; done
`;

await install("parted");
head("Back end", "Files", "4 GiB", "size: auto");
for (const [backend, directories, each] of [
  ["loop", 1, 50_000],
  ["loop", 1, 200_000],
  ["staged", 400, 500],
]) {
  await inNewDirectory(async (directory) => {
    writeFileSync(join(directory, "spec.vmdb"), SPEC);
    const build = (size) =>
      median(() =>
        timeBuild(directory, "spec.vmdb", { size, directories, each }, `--backend=${backend}`),
      );
    const [fixed, auto] = [await build("4G"), await build("auto")];
    row(
      backend,
      `${directories} × ${each.toLocaleString("en")}`,
      shown(fixed),
      withRatio(auto, auto / fixed),
    );
  });
}
