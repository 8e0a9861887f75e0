import { BuildError } from "../../report/errors.js";
import { readOrEmpty } from "../read-or-empty.js";
import {
  appArmorProfile,
  asRoot,
  isRoot,
  lackedCapabilities,
  mayMount,
  processStatus,
} from "./capabilities.js";

/** What failed: entering a user namespace, giving it its ids, or mounting. */
export type Stage = "enter" | "map" | "mount";

/** The kernel settings that can forbid user namespaces, with the value that does and one that does not. */
const SYSCTLS = [
  { name: "kernel.apparmor_restrict_unprivileged_userns", forbids: "1", allows: "0" },
  { name: "kernel.unprivileged_userns_clone", forbids: "0", allows: "1" },
  { name: "user.max_user_namespaces", forbids: "0", allows: "10000" },
];

/** What confines a process. */
export interface Confinement {
  readonly seccomp: boolean;
  readonly appArmor?: string;
  readonly sysctls: typeof SYSCTLS;
}

/** Says what keeps a build from having namespaces, and the least that would let it. */
export function namespaceRefusal(
  stage: Stage,
  output: readonly string[],
  { seccomp, appArmor, sysctls }: Confinement = confinement(),
): BuildError {
  if (stage === "map" && sysctls.length === 0) return mapRefusal(output);
  // podman's seccomp profile allows all that we need, so it is blamed only if nothing else explains.
  const isExplained =
    stage === "enter"
      ? sysctls.some(({ name }) => !name.includes("apparmor"))
      : sysctls.length > 0 || appArmor !== undefined;
  const profiles = [
    ...(seccomp && !isExplained ? ["seccomp"] : []),
    ...(appArmor === undefined ? [] : ["AppArmor"]),
  ];
  const causes = [
    ...(profiles.includes("seccomp") ? ["a seccomp profile"] : []),
    ...(appArmor === undefined ? [] : [`the AppArmor profile ${appArmor}`]),
    ...sysctls.map(({ name }) => `the kernel's setting ${name}`),
  ];
  const sudo = isRoot() || profiles.length > 0 ? "" : "run the build with sudo, or ";
  const remedies = [
    ...(profiles.length > 0 ? containerOptions(profiles) : []),
    ...sysctls.map(
      ({ name, allows }) =>
        `${sudo}allow them, for a container on its host: ${asRoot(`sysctl -w ${name}=${allows}`)}`,
    ),
  ];
  const need =
    stage === "mount"
      ? "a build needs to mount in a namespace of its own, and this host blocks that"
      : "a build without the right to mount needs user namespaces, and this host blocks them";
  const guess = stage === "enter" ? "leave the chroot, if this is one" : "look in the audit log";
  return new BuildError(causes.length > 0 ? `${need} with ${causes.join(" and ")}` : need, {
    output,
    hint: remedies.join("\n  ") || sudo + guess,
  });
}

function containerOptions(profiles: readonly string[]): string[] {
  const each = (write: (name: string) => string, separator: string): string =>
    profiles.map(write).join(separator);
  const docker = each((name) => `--security-opt ${name.toLowerCase()}=unconfined`, " ");
  const gitlab = each((name) => `"${name.toLowerCase()}:unconfined"`, ", ");
  const kubernetes = each((name) => `${name.replace("A", "a")}Profile: {type: Unconfined}`, ", ");
  return [
    `a container needs no added capability, only this option of Docker or podman: ${docker}`,
    `for GitLab's runner, under [runners.docker]: security_opt = [${gitlab}]`,
    `for Kubernetes: securityContext: {${kubernetes}}`,
  ];
}

function mapRefusal(output: readonly string[]): BuildError {
  const refusal = (cause: string, hint: string): BuildError =>
    new BuildError(`the build's user namespace cannot be given its ids${cause}`, { output, hint });
  const lacked = isRoot() ? lackedCapabilities("SETUID", "SETGID", "SETFCAP").join(", ") : "";
  if (lacked)
    return refusal(`, since root lacks ${lacked}`, "a container has these unless they are dropped");
  if (isRoot()) return refusal("", "look in the audit log");
  return refusal(
    processStatus("NoNewPrivs") === "1" ? ", since no_new_privs disarms newuidmap" : "",
    "in a container, run the build as its root; elsewhere, check /etc/subuid and /etc/subgid",
  );
}

function confinement(): Confinement {
  const isSet = ({ name, forbids }: (typeof SYSCTLS)[number]): boolean =>
    readOrEmpty(`/proc/sys/${name.replace(".", "/")}`).trim() === forbids;
  return {
    seccomp: processStatus("Seccomp") === "2",
    appArmor: appArmorProfile(),
    sysctls: mayMount() ? [] : SYSCTLS.filter(isSet),
  };
}
