import { BuildError, messageOf } from "../../report/errors.js";
import { hostArchitecture, qemuName, runsNatively } from "../machine/architecture.js";
import type { Host } from "../host.js";
import { whyNoDispatcher, withDispatcher } from "./dispatcher.js";
import { interpreterFor, type Interpreter } from "./interpreter.js";
import { runsAlready, whyNotRunnable } from "./needs.js";
import { runsInChroot, runsWithoutQemu } from "./probe.js";
import { hostHasRegistered, Registry } from "./registry.js";

/** Whether an architecture's emulator looks for native stand-ins. */
export interface Dispatch {
  readonly isOn: boolean;
  /** Why not, if that is worth telling the user. */
  readonly obstacle?: string;
}

/** Lets the kernel run foreign programs, with no emulator in the image. */
export class Emulators {
  private readonly ready = new Set<string>();
  private registry?: Registry;
  /** The emulators that look for stand-ins, and for the others the reason why they do not. */
  private readonly dispatch = new Map<string, Dispatch>();

  constructor(
    private readonly host: Host,
    /** The user wants no stand-ins. */
    readonly emulateAll = false,
  ) {}

  /** Returns once programs of this architecture run in a chroot, or throws. */
  async enable(architecture: string): Promise<void> {
    const name = qemuName(architecture);
    if (architecture === hostArchitecture() || this.ready.has(name)) return;
    const isNative = runsWithoutQemu(architecture) ?? runsNatively(architecture);
    if (!isNative && !(this.emulateAll && hostRunsPermanently(architecture)))
      await this.provide(architecture);
    this.ready.add(name);
  }

  /** Call `enable` first. */
  dispatchFor(architecture: string): Dispatch {
    return (!this.emulateAll && this.dispatch.get(qemuName(architecture))) || { isOn: false };
  }

  /**
   * Registers an emulator, or else relies on one that already works. Registering comes first, since
   * one that works may belong to another build, which will remove it without warning.
   */
  private async provide(architecture: string): Promise<void> {
    const interpreter = interpreterFor(architecture);
    if (interpreter && (await this.register(architecture, interpreter))) return;
    const obstacle = interpreter
      ? "the kernel gives this build no binfmt_misc of its own"
      : "no statically linked qemu is installed";
    this.dispatch.set(qemuName(architecture), { isOn: false, obstacle });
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
    const chosen = this.emulateAll
      ? interpreter
      : await this.dispatching(architecture, interpreter);
    const refusal = await this.registry.add(architecture, chosen).catch(messageOf);
    const runs = runsInChroot(architecture) ?? !refusal;
    if (runs) return true;
    throw new BuildError(`${interpreter.path} does not run ${architecture} programs in a chroot`, {
      output: refusal ? [refusal] : [],
      hint: "reinstall qemu, and check that no QEMU_ variable in the environment is wrong for it",
    });
  }

  /** The emulator with the dispatcher added, or else as it is. */
  private async dispatching(architecture: string, plain: Interpreter): Promise<Interpreter> {
    const obstacle = whyNoDispatcher(architecture, plain);
    const changed = obstacle ? undefined : await withDispatcher(this.host, plain);
    this.dispatch.set(
      qemuName(architecture),
      changed
        ? { isOn: true }
        : { isOn: false, obstacle: obstacle ?? "this host's qemu cannot be adapted to them" },
    );
    return changed ?? plain;
  }
}

/** Whether the host's own emulator works, and will outlast the build. */
function hostRunsPermanently(architecture: string): boolean {
  return hostHasRegistered(architecture) && runsAlready(architecture);
}
