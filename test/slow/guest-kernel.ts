import { readFileSync } from "node:fs";
import { execa } from "execa";
import { expect } from "../support/index.js";
import { inCheckout, install } from "./support.js";

/** Nothing loads modules on demand there, so the ciphers come before dm-crypt. */
const MODULES =
  "loop overlay cbc ecb xts hmac dm-crypt algif_skcipher vfat nls_cp437 nls_iso8859-1 nls_utf8";

/**
 * Runs a script under User Mode Linux, whose kernel has device-mapper and FAT whatever the host's
 * has. It sees the host's files read-only, and starts in the sandbox, which it may write.
 */
export async function underGuestKernel(box, script) {
  install("user-mode-linux", "kmod", "lvm2", "cryptsetup-bin", "dmsetup", "zerofree");
  box.write("script", script);
  const init = box.write(
    "init",
    `#!/bin/sh
    export PATH=/run/bin:/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run/tmp LVM_SYSTEM_DIR=/run/lvm-host
    mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t tmpfs run /run
    mount -t hostfs -o ${box.directory} box ${box.directory}; cd ${box.directory}
    mkdir -p /run/lib /run/bin /run/tmp /run/lock; ln -s /proc/self/fd /dev/fd
    ln -s /usr/lib/uml/modules /run/lib/modules; modprobe --dirname /run --all ${MODULES}
    printf '#!/bin/sh\\nexec "%s" "%s" "$@"\\n' '${process.execPath}' '${inCheckout("dist/src/cli/main.js")}' >/run/bin/vmdb2-ts
    chmod +x /run/bin/vmdb2-ts
    sh -e script >stdout 2>stderr; echo $? >status
    sync; exec busybox poweroff -f`,
    0o755,
  );
  const settings = [
    "mem=1200M",
    "root=/dev/root",
    "rootfstype=hostfs",
    "rootflags=/",
    "ro",
    `init=${init}`,
    `uml_dir=${box.path("uml")}`,
    "con=null",
    "con0=null,fd:1",
  ];
  const { stdout: messages } = await execa("linux.uml", settings, {
    detached: true,
    reject: false,
    stdin: "ignore",
    timeout: 3_000_000,
  });
  const read = (name) => readFileSync(box.path(name), "utf8");
  expect(() => read("status"), messages).not.toThrow();
  expect(read("status"), read("stdout") + read("stderr")).toBe("0\n");
  return read("stdout");
}
