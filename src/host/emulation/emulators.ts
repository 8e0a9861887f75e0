import { BuildError, messageOf } from "../../report/errors.js";
import { hostArchitecture, qemuName, runsNatively } from "../machine/architecture.js";
import type { Host } from "../host.js";
import { interpreterFor, type Interpreter } from "./interpreter.js";
import { runsAlready, whyNotRunnable } from "./needs.js";
import { runsInChroot, runsWithoutQemu } from "./probe.js";
import { hostHasRegistered, Registry } from "./registry.js";

/** Lets the kernel run foreign programs, with no emulator in the image. */
export class Emulators {
  private readonly ready = new Set<string>();
  private registry?: Registry;

  constructor(private readonly host: Host) {}

  /** Returns once programs of this architecture run in a chroot, or throws. */
  async enable(architecture: string): Promise<void> {
    const name = qemuName(architecture);
    if (architecture === hostArchitecture() || this.ready.has(name)) return;
    if (!hostRunsPermanently(architecture)) await this.provide(architecture);
    this.ready.add(name);
  }

  /**
   * Registers an emulator, or else relies on one that already works. Registering comes first, since
   * one that works may belong to another build, which will remove it without warning.
   */
  private async provide(architecture: string): Promise<void> {
    const interpreter = interpreterFor(architecture);
    if (interpreter && (await this.register(architecture, interpreter))) return;
    if (runsAlready(architecture)) return;
    const { message, hint } = whyNotRunnable(architecture);
    throw new BuildError(message, { hint });
  }

  /**
   * Registers an emulator with binfmt_misc. Returns false if the build may not mount binfmt_misc.
   */
  private async register(architecture: string, interpreter: Interpreter): Promise<boolean> {
    if (!this.registry) {
      this.registry = await Registry.mount(this.host);
      if (!this.registry) return false;
      // The mount may have hidden entries on which other architectures relied.
      this.ready.clear();
    }
    const refusal = await this.registry.add(architecture, interpreter).catch(messageOf);
    const runs = runsInChroot(architecture) ?? !refusal;
    if (runs) return true;
    throw new BuildError(`${interpreter.path} does not run ${architecture} programs in a chroot`, {
      output: refusal ? [refusal] : [],
      hint: "reinstall qemu, and check that no QEMU_ variable in the environment is wrong for it",
    });
  }
}

/** Whether programs run by some means that will outlast the build. */
function hostRunsPermanently(architecture: string): boolean {
  if (runsWithoutQemu(architecture) ?? runsNatively(architecture)) return true;
  return hostHasRegistered(architecture) && runsAlready(architecture);
}
