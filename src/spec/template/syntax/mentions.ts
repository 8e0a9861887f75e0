/** How the statements of one scope, without those of its inner scopes, first mention each name. */
export class Mentions {
  private readonly first = new Map<string, "read" | "set">();
  /** How many `if` tags are open. A `set` in one may not run, so it counts as a read. */
  conditions = 0;

  constructor(private readonly outer?: Mentions) {}

  note(name: string, use: "read" | "set"): void {
    if (!this.first.has(name)) this.first.set(name, this.conditions > 0 ? "read" : use);
  }

  /** The names that Jinja2 takes for this scope's own, and never looks up among the variables. */
  own(): string[] {
    const names = [...this.first.keys()];
    return names.filter((name) => this.first.get(name) === "set" && !this.outer?.knows(name));
  }

  private knows(name: string): boolean {
    return this.first.has(name) || (this.outer?.knows(name) ?? false);
  }
}
