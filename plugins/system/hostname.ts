import { BuildError, key, type ImageFiles } from "vmdb2-ts";

const LABEL = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/i;
/** The kernel holds no longer name. */
const LONGEST = 64;
/** Debian's address for a machine that has no fixed one. */
const OWN_ADDRESS = "127.0.1.1";
/** A minimal system has no /etc/hosts, and netbase writes none once there is one. */
const DEFAULT_HOSTS = [
  "127.0.0.1\tlocalhost",
  "::1\t\tlocalhost ip6-localhost ip6-loopback",
  "ff02::1\t\tip6-allnodes",
  "ff02::2\t\tip6-allrouters",
];

export const hostname = key.name().map((name) => {
  if (name.length <= LONGEST && name.split(".").every((label) => LABEL.test(label))) return name;
  throw new BuildError(`must be a host name, not "${name}"`, {
    hint: `use at most ${LONGEST} letters, digits and inner hyphens, with dots between the parts`,
  });
});

/** Names the machine, and makes the name resolve without a network, as sudo and mail servers expect. */
export async function setHostname(files: ImageFiles, name: string): Promise<void> {
  const former = (await files.read("/etc/hostname"))?.trim() ?? "";
  await files.write("/etc/hostname", `${name}\n`);

  const text = (await files.read("/etc/hosts"))?.trimEnd();
  const lines = (text ? text.split("\n") : DEFAULT_HOSTS).filter(
    (line) => former === name || !(isOwn(line) && fieldsOf(line).includes(former)),
  );
  // The spec may have given the name an address of its own.
  if (!lines.some((line) => fieldsOf(line).includes(name))) {
    const names = new Set([name, name.replace(/\..*/, "")]);
    const afterLoopback = lines.findIndex((line) => fieldsOf(line)[0] === "127.0.0.1") + 1;
    lines.splice(afterLoopback, 0, `${OWN_ADDRESS}\t${[...names].join(" ")}`);
  }
  await files.write("/etc/hosts", `${lines.join("\n")}\n`);
}

function fieldsOf(line: string): string[] {
  return line.replace(/#.*/, "").match(/\S+/g) ?? [];
}

function isOwn(line: string): boolean {
  return fieldsOf(line)[0] === OWN_ADDRESS;
}
