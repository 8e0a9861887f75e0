import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Individuality } from "../cache/history.js";
import { ifPresent } from "../report/errors.js";
import type { ImageFiles } from "./files.js";
import type { Root } from "./root.js";

export const MACHINE_ID_FILES = ["/etc/machine-id", "/var/lib/dbus/machine-id"];
const SSH_HOST_KEY = /^\/etc\/ssh\/ssh_host_(rsa|ecdsa|ed25519)_key(\.pub)?$/;
const SNAKEOIL = /^\/etc\/ssl\/\w+\/ssl-cert-snakeoil\.(key|pem)$/;
const OPAQUE_KEY = /^\/etc\/.*(_host_key|munge\.key|rndc\.key)$/;

/** systemd derives a machine-id from a virtual machine's UUID, and so can arrive at the host's. */
export async function dropHostMachineId(files: ImageFiles): Promise<void> {
  const hosts = (await ifPresent(readFile("/etc/machine-id", "utf8")))?.trim();
  const fresh = newMachineId();
  for (const path of MACHINE_ID_FILES) {
    if (hosts && (await machineId(files, path)) === hosts) await files.write(path, `${fresh}\n`);
  }
}

/** Keeps ids and keys out of the cache, and makes new ones as the packages would have. */
export function individualityOf(root: Root): Individuality {
  const { files } = root;
  return {
    async review(written) {
      const omitted = [];
      let obstacle;
      for (const path of written.filter((name) =>
        /^\/(etc|root|home|var\/lib\/dbus)\//.test(name),
      )) {
        const byPackage = written.includes("/var/lib/dpkg/status");
        if (MACHINE_ID_FILES.includes(path) && byPackage && (await machineId(files, path)))
          omitted.push(path);
        else if ((SSH_HOST_KEY.test(path) || SNAKEOIL.test(path)) && byPackage) omitted.push(path);
        else if (OPAQUE_KEY.test(path) || (await holdsPrivateKey(files, path))) obstacle ??= path;
      }
      return { omitted, obstacle };
    },
    async renew(omitted) {
      const id =
        (omitted.includes("/etc/machine-id") ? undefined : await machineId(files)) ??
        newMachineId();
      for (const path of MACHINE_ID_FILES.filter((name) => omitted.includes(name)))
        await files.write(path, `${id}\n`, { mode: path.startsWith("/etc") ? 0o444 : 0o644 });
      for (const [path, type = "", isPublic] of omitted.flatMap((name) => [
        ...name.matchAll(new RegExp(SSH_HOST_KEY, "g")),
      ])) {
        if (isPublic) continue;
        for (const old of [path, `${path}.pub`]) await files.remove(old);
        await root.run(["ssh-keygen", "-q", "-t", type, "-N", "", "-f", path]);
      }
      if (omitted.some((path) => SNAKEOIL.test(path)))
        await root.run(["make-ssl-cert", "generate-default-snakeoil", "--force-overwrite"]);
    },
    async identifiers() {
      const id = await machineId(files);
      return id ? [id] : [];
    },
  };
}

export async function machineId(
  files: ImageFiles,
  path = "/etc/machine-id",
): Promise<string | undefined> {
  return /^[\da-f]{32}(?=\n?$)/.exec((await files.read(path)) ?? "")?.[0];
}

function newMachineId(): string {
  return randomBytes(16).toString("hex");
}

async function holdsPrivateKey(files: ImageFiles, path: string): Promise<boolean> {
  const { size = 0, mode = 0 } = (await files.stat(path)) ?? {};
  return (
    (mode & 0o004) === 0 && size < 65536 && /PRIVATE KEY-----/.test((await files.read(path)) ?? "")
  );
}
