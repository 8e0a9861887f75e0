/**
 * A key under which a plugin keeps data between steps. Make one at the top of the plugin's file,
 * and pass it to `state.get`. Each build has its own value.
 */
export class Slot<T> {
  /** Makes a key that differs from every other. */
  constructor(
    /** Makes the value, the first time that a build asks for it. */
    readonly initial: () => T,
  ) {}
}
