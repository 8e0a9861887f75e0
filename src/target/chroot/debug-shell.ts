import { shellQuote } from "../../host/process/shell.js";
import { IMAGE_ENVIRONMENT } from "./script-environment.js";
import type { Host } from "../../host/host.js";
import type { ImageFiles } from "../../files/files.js";
import type { Chroot } from "./chroot.js";

/** Gives the user a shell in the system; or, if it has none yet, on the host in its directory. */
export async function debugShell(host: Host, files: ImageFiles, chroot: Chroot): Promise<void> {
  const inside = await firstShell(files);
  host.info(
    `this shell is ${inside ? "inside the image" : "on the host, at the image's root"}; leave it to go on with the teardowns`,
  );
  const shell = inside ? [...(await chroot.prefix()), inside, "-i"] : ["sh", "-i"];
  // The build has no controlling terminal, so the `script` command makes one.
  const command = [
    "script",
    "--quiet",
    "--command",
    `exec ${shell.map(shellQuote).join(" ")}`,
    "/dev/null",
  ];
  const env = {
    ...IMAGE_ENVIRONMENT,
    ROOT: inside ? undefined : files.directory,
    SHELL: "/bin/sh",
    HISTFILE: "/dev/null",
    DEBIAN_FRONTEND: undefined,
  };
  await chroot.enter(inside ? { kernelFilesystems: true, network: true } : { onHost: true }, () =>
    host.interact(command, { env, cwd: files.directory }),
  );
}

async function firstShell(files: ImageFiles): Promise<string | undefined> {
  for (const shell of ["/bin/bash", "/bin/sh"]) if (await files.exists(shell)) return shell;
  return undefined;
}
