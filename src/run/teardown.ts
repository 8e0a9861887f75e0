import type { Teardown } from "../host/host.js";

export interface Deferred<Owner> {
  readonly owner: Owner;
  readonly label: string;
  readonly teardown: Teardown;
}

/** The teardowns of a build, which run in reverse order. */
export class TeardownStack<Owner> {
  private readonly stack: Deferred<Owner>[] = [];

  push(deferred: Deferred<Owner>): void {
    this.stack.push(deferred);
  }

  /** Runs them all. One that fails is handed to `failed`, and does not stop the rest. */
  async unwind(
    starting: (deferred: Deferred<Owner>) => void,
    failed: (deferred: Deferred<Owner>, error: unknown) => Promise<void>,
  ): Promise<void> {
    for (let deferred; (deferred = this.stack.pop());) {
      try {
        starting(deferred);
        await deferred.teardown();
      } catch (error) {
        await failed(deferred, error);
      }
    }
  }
}
