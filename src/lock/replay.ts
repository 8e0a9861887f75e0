import type { Host } from "../host/host.js";
import { BuildError, type Problem } from "../report/errors.js";
import type { ImageFiles } from "../files/files.js";
import {
  labelOf,
  withoutLogin,
  type LockContents,
  type LockedFile,
  type LockedPackage,
  type PackageId,
} from "./contents.js";
import { identify, installedPackages, type PackageFile } from "./installed.js";
import type { LockMode } from "./mode.js";
import { LockedRepositories } from "./repositories.js";
import type { LockStore } from "./store.js";

const RENEW_HINT = "if the spec has changed, renew the lock with --update-lock";

/** How apt and debootstrap name a package that no list has. */
const NOT_OFFERED = [
  /Unable to locate package (\S+)/g,
  /Package '(\S+)' has no installation candidate/g,
  /(?:Version|Release) '(\S+)' for '(\S+)' was not found/g,
  /Depends: (\S+) (?:\(.*?\) )?but it is not installable/g,
  /Couldn't find these debs: (.*)/g,
];

/** Holds a build to a lock that exists. */
export class Replay implements LockMode {
  readonly repositories: LockedRepositories;
  private readonly warned = new Set<string>();

  constructor(
    private readonly host: Host,
    private readonly store: LockStore,
    /** The lock's file. */
    readonly name: string,
    public contents: LockContents,
  ) {
    this.repositories = new LockedRepositories(contents);
  }

  /** Serves other contents from now on. */
  replace(contents: LockContents): void {
    this.contents = contents;
    this.repositories.load(contents);
  }

  async observe(
    files: ImageFiles,
    debs: readonly PackageFile[],
    areInstalled = false,
  ): Promise<void> {
    const sums = new Set(this.contents.packages.map(({ file }) => file?.sha256));
    const locked = new Set(this.contents.packages.map(labelOf));
    const installed = (await installedPackages(files)).map(labelOf);
    const lacking = new Set(installed.filter((label) => !locked.has(label)));
    for (const deb of debs.filter(({ sha256 }) => !sums.has(sha256))) {
      const label = labelOf(await identify(this.host, deb));
      if (areInstalled && !installed.includes(label)) continue;
      lacking.add(locked.has(label) ? `${label} with the SHA-256 ${deb.sha256}` : label);
    }
    if (lacking.size > 0) throw this.lacks([...lacking].join(", "));
  }

  adopt(): void {
    // They are checked with the rest.
  }

  noteDefault(): void {
    // The lock has chosen it.
  }

  admit(kind: "downloads" | "tarballs", { name, sha256 }: LockedFile): void {
    if (!this.contents[kind].some((other) => other.sha256 === sha256))
      throw this.lacks(`${name} with the SHA-256 ${sha256}`);
  }

  conclude(systems: readonly (readonly PackageId[])[]): LockContents {
    const { packages } = this.contents;
    const isAlone = systems.length < 2 && packages.every((entry) => Math.max(...entry.systems) < 2);
    const name = (id: PackageId, system: number): string =>
      labelOf(id) + (isAlone ? "" : ` in system ${system}`);
    const have = new Set(systems.flatMap((own, at) => own.map((id) => name(id, at + 1))));
    const want = new Set(packages.flatMap((id) => id.systems.map((system) => name(id, system))));
    const extra = [...have].filter((label) => !want.has(label)).join(", ");
    const absent = [...want].filter((label) => !have.has(label)).join(", ");
    const faults = [extra && `has ${extra}`, absent && `lacks ${absent}`].filter(Boolean);
    if (faults.length === 0) return this.contents;
    throw new BuildError(`unlike ${this.name}, the image ${faults.join("; and it ")}`, {
      hint: RENEW_HINT,
    });
  }

  /** The path of a package's file. The first call gets all the others too. */
  async obtain(entry: LockedPackage): Promise<string> {
    await this.store.gather(this.contents.packages, [entry]);
    return this.store.pathOf(entry.file?.sha256 ?? "") ?? "";
  }

  /** Is told that apt has asked for something that the lock lacks. */
  refuse(address: string): void {
    const plain = withoutLogin(address);
    if (plain.endsWith(".deb")) throw this.lacks(plain);
    const source = plain.replace(/InRelease$/, "");
    if (source === plain || this.warned.has(source)) return;
    this.warned.add(source);
    this.host.warn(`${this.name} lacks the source ${source}, so it offers nothing`, RENEW_HINT);
  }

  /** Blames the lock if a command failed for want of a package. */
  explain(problem: Problem): Problem {
    const output = (problem.output ?? []).join("\n");
    const names = NOT_OFFERED.flatMap((pattern) =>
      [...output.matchAll(pattern)].map(([, ...words]) => words.reverse().join(" ")),
    );
    if (names.length === 0) return problem;
    const { message, hint } = this.lacks([...new Set(names)].join(", "));
    return { ...problem, message, hint };
  }

  lacks(what: string): BuildError {
    return new BuildError(`${this.name} lacks ${what}`, { hint: RENEW_HINT });
  }
}
