import { statfs } from "node:fs/promises";
import type { Devices } from "../../host/devices/devices.js";
import type { Host } from "../../host/host.js";
import { BuildError } from "../../report/errors.js";
import type { ExtContents } from "../staged/ext/fit-ext.js";
import { LoopDevice } from "./loop-device.js";
import { withTopLevel } from "./subvolumes.js";

/** Like mke2fs, this leaves holes for zeros. They are allocated afterwards, as the original's were. */
const COPY = [
  ...["cp", "--recursive", "--no-dereference", "--sparse=always", "--reflink=never"],
  "--preserve=mode,ownership,timestamps,links,xattr",
];
/** The reserved inodes and lost+found, which every ext filesystem has. */
const FIRST_INODES = 11;

/**
 * Prepares to copy a mounted ext filesystem into a new one in `file`, by mounting that too. mke2fs
 * could do the copying, but it searches the whole directory for each name that it adds.
 */
export async function kernelCopy(
  host: Host,
  devices: Devices,
  { type, directory, files }: { type: string } & Pick<ExtContents, "directory" | "files">,
  file: string,
): Promise<ExtContents> {
  const { files: inodes, ffree } = await statfs(directory);
  const count = inodes - ffree - FIRST_INODES;
  const bytes = parseInt(await host.read(["du", "--summarize", "--block-size=1", directory]));
  const copy = async (): Promise<void> => {
    const backing = { path: file, isDevice: false, partitions: () => Promise.resolve([]) };
    const device = await (await LoopDevice.attach(host, devices, backing)).wholeDevice();
    // A copy that is interrupted is thrown away, so it needs no journal.
    await withTopLevel(
      host,
      device,
      type,
      type === "ext2" ? [] : ["noload", "noinit_itable"],
      async (top) => {
        // cp would say only that there is no space, and a larger filesystem would not help.
        if ((await statfs(top)).ffree < count)
          throw new BuildError(`it has too few inodes for its ${count} files`, {
            hint: "raise -N in the options of the mkfs step, or leave it out",
          });
        await host.run([...COPY, `${directory}/.`, top], {
          env: { LC_ALL: "C" },
          label: "copying the files",
        });
        // Unlike umount, this reports writes that failed.
        await host.run(["sync", "--file-system", top], { label: `writing ${file}` });
      },
    );
  };
  return { directory, files, count, bytes, copy };
}
