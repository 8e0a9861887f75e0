import { shellQuote } from "../host/shell.js";
import { IMAGE_ENVIRONMENT } from "./script-environment.js";
import type { Root } from "./root.js";

/** Gives the user a shell in the system; or, if it has none yet, on the host in its directory. */
export async function debugShell(root: Root): Promise<void> {
  const { host } = root.workshop;
  const inside = (await root.files.exists("/bin/bash"))
    ? "/bin/bash"
    : (await root.files.exists("/bin/sh"))
      ? "/bin/sh"
      : undefined;
  host.info(
    `this shell is ${inside ? "inside the image" : "on the host, at the image's root"}; leave it to go on with the teardowns`,
  );
  const shell = inside ? [...(await root.chroot()), inside, "-i"] : ["sh", "-i"];
  // The build has no controlling terminal, so script makes one.
  const command = [
    "script",
    "--quiet",
    "--command",
    `exec ${shell.map(shellQuote).join(" ")}`,
    "/dev/null",
  ];
  const env = {
    ...IMAGE_ENVIRONMENT,
    ROOT: inside ? undefined : root.directory,
    SHELL: "/bin/sh",
    HISTFILE: "/dev/null",
    DEBIAN_FRONTEND: undefined,
  };
  await root.enter(inside ? { kernelFilesystems: true, network: true } : { onHost: true }, () =>
    host.interact(command, { env, cwd: root.directory }),
  );
}
