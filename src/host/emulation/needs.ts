import { readOrEmpty } from "../read-or-empty.js";
import { hostArchitecture, qemuName, runsNatively } from "../machine/architecture.js";
import { asRoot, mappedIds, mayMount } from "../machine/capabilities.js";
import { shellQuote } from "../process/shell.js";
import type { Obstacle, Tool } from "../machine/tools.js";
import {
  BOOT_RULES,
  installedQemus,
  interpreterFor,
  ruleFor,
  type Interpreter,
} from "./interpreter.js";
import { runsInChroot, userNamespacesMayRegister } from "./probe.js";
import { hostHasRegistered } from "./registry.js";

const RESTART = "systemctl restart systemd-binfmt";

/** What the host lacks to run programs of this architecture. */
export function emulatorTools(architecture: string): Tool[] {
  if (architecture === hostArchitecture()) return [];
  const interpreter = interpreterFor(architecture);
  if (interpreter && (mayMountForHost() || userNamespacesMayRegister() !== false)) return [];
  if (runsAlready(architecture)) return [];
  const needed = { name: `an emulator for ${architecture}`, package: qemuPackage(), files: [] };
  const installingHelps = !interpreter && !hasConflictingPackage(architecture);
  return [installingHelps ? needed : { ...needed, obstacle: whyNotRunnable(architecture) }];
}

/**
 * Whether this architecture's programs run without the build's help. If no test program can be run,
 * it goes by the host's architecture and binfmt_misc entries.
 */
export function runsAlready(architecture: string): boolean {
  return (
    runsInChroot(architecture) ?? (runsNatively(architecture) || hostHasRegistered(architecture))
  );
}

/** Explains why programs do not run, given that the build can register no emulator for them. */
export function whyNotRunnable(architecture: string): Obstacle {
  const cannot = `this host cannot run ${architecture} programs`;
  const interpreter = interpreterFor(architecture);
  if (interpreter && mayMountForHost()) {
    return {
      message: `${cannot}: binfmt_misc cannot be mounted`,
      hint: `run ${asRoot("modprobe binfmt_misc")}; for a container, do so on its host`,
    };
  }
  if (interpreter) {
    return {
      message: `${cannot}: no emulator that works in a chroot is registered, and registering one without root takes Linux 6.7`,
      hint: `have root register it, for a container on its host: ${registration(architecture, interpreter)}`,
    };
  }
  const install = asRoot(`apt-get install ${qemuPackage()}`);
  const [dynamic] = installedQemus(architecture);
  if (!dynamic)
    return { message: `${cannot}: it has no emulator for them`, hint: `run: ${install}` };
  return {
    message: `${cannot} in a chroot: ${dynamic.path} is not statically linked`,
    hint: `replace qemu-user-binfmt with the static build: ${install}`,
  };
}

/** The package with a static qemu and its rules, given the text of /etc/debian_version. */
export function qemuPackage(debianVersion = readOrEmpty("/etc/debian_version")): string {
  // From Debian 13 on, qemu-user is static and qemu-user-static is being retired. Ubuntu names the
  // Debian release that was in testing, and those based on trixie still have the old package.
  const isOld = /^(\d\.|1[0-2]\b|buster|bullseye|bookworm|trixie|$)/.test(debianVersion);
  return isOld ? "qemu-user-static" : "qemu-user-binfmt";
}

/**
 * Whether this process can mount the host's own binfmt_misc. Only root of the initial user
 * namespace can, and only that namespace has every id.
 */
function mayMountForHost(): boolean {
  return mayMount() && mappedIds() === 2 ** 32 - 1;
}

/**
 * Whether Debian 12's qemu-user-binfmt is installed. Installing qemu-user-static would remove it,
 * and a build never removes the host's packages.
 */
function hasConflictingPackage(architecture: string): boolean {
  return installedQemus(architecture).some(({ ruleFile }) => ruleFile !== undefined);
}

function registration(architecture: string, interpreter: Interpreter): string {
  const { ruleFile, flags } = interpreter;
  if (ruleFile?.startsWith(BOOT_RULES) && flags.includes("F")) return asRoot(RESTART);
  const name = `qemu-${qemuName(architecture)}`;
  const rule = shellQuote(ruleFor(name, interpreter));
  return `printf '%s\\n' ${rule} | ${asRoot("tee")} /etc/binfmt.d/${name}.conf && ${asRoot(RESTART)}`;
}
