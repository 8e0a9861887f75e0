/** A typed place in the State, for data that a plugin keeps between steps. */
export class Slot<T> {
  constructor(readonly initial: () => T) {}
}
