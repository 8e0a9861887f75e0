import { BuildError } from "../report/errors.js";

/** Carries changes to the kernel's command line from any step to the boot loader's, whichever comes first. */
export class CommandLine {
  private readonly edits: Parameters<CommandLine["edit"]>[] = [];
  private taken = 0;

  /** Asks for a change, at the latest in the phase `hashes`. If no loader takes it, the error names `purpose`. */
  edit(purpose: string, change: (parameters: readonly string[]) => readonly string[]): void {
    this.edits.push([purpose, change]);
  }

  /** For a loader's step, in the phase `loaders`: returns the changed parameters, or undefined if no step wants a change. */
  take(parameters: readonly string[]): readonly string[] | undefined {
    this.taken = this.edits.length;
    if (this.taken === 0) return undefined;
    return this.edits.reduce((edited, [, change]) => change(edited), parameters);
  }

  /** @internal */
  requireTaken(): void {
    const left = this.edits[this.taken];
    if (left)
      throw new BuildError(`no boot loader passes ${left[0]} to the kernel`, {
        hint: "add a step for a loader that can, such as systemd-boot",
      });
  }
}
