import { readFileSync } from "node:fs";
import { shellQuote } from "../../host/process/shell.js";

/** The name of the guest's virtio port. agent.service and agent.rules have it too. */
export const PORT = "vmdb2-ts";
const UNIT = "systemd/system/vmdb2-ts-agent.service";

/** What the guest gets below /run. Once udev sees the port, it starts a root shell on it. */
function files(): [path: string, text: string][] {
  const read = (name: string): string => readFileSync(new URL(name, import.meta.url), "utf8");
  return [
    [UNIT, read("agent.service")],
    ["udev/rules.d/99-vmdb2-ts.rules", read("agent.rules")],
    ["vmdb2-ts/agent", read("agent.sh")],
  ];
}

/**
 * qemu's options that hand the files to systemd as a credential, which needs no change to the image
 * and works under Secure Boot. Only the entries for /dev are made early enough for emergency mode,
 * so they reach /run through a link there.
 */
export function credentialOptions(hasSmbios: boolean): string[] {
  const run = "/dev/.vmdb2-ts";
  const base64 = (text: string): string => Buffer.from(text).toString("base64");
  const entries = [
    `L ${run} - - - - /run`,
    ...files().map(([path, text]) => `f~ ${run}/${path} - - - - ${base64(text)}`),
    // If the initramfs has systemd too, the port is no longer new when the system itself starts.
    `L ${run}/systemd/system/sysinit.target.wants/vmdb2-ts-agent.service - - - - /run/${UNIT}`,
  ].join("\n");
  return hasSmbios
    ? ["-smbios", `type=11,value=io.systemd.credential.binary:tmpfiles.extra=${base64(entries)}`]
    : ["-fw_cfg", `name=opt/io.systemd.credentials/tmpfiles.extra,string=${entries}`];
}

/**
 * An initramfs, and after it an archive that has initramfs-tools write the files. A board's kernel
 * often cannot read a credential.
 */
export function withAgent(initramfs: Buffer): Buffer {
  const script = files().map(
    ([path, text]) =>
      `mkdir -p /run/${path.replace(/[^/]*$/, "")}; printf %s ${shellQuote(text)} >/run/${path}\n`,
  );
  return Buffer.concat([
    padded(initramfs),
    cpioEntry("conf", 0o40755),
    cpioEntry("conf/param.conf", 0o100644, script.join("")),
    cpioEntry("TRAILER!!!", 0),
  ]);
}

function cpioEntry(name: string, mode: number, text = ""): Buffer {
  const fields = [0, mode, 0, 0, 1, 0, Buffer.byteLength(text), 0, 0, 0, 0, name.length + 1, 0];
  const header = fields.map((field) => field.toString(16).padStart(8, "0")).join("");
  return Buffer.concat([`070701${header}${name}\0`, text].map((part) => padded(Buffer.from(part))));
}

function padded(bytes: Buffer): Buffer {
  return Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
}
