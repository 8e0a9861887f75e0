import { basename } from "node:path";
import { BuildError, nearest, type ImageFiles } from "vmdb2-ts";
import { wordList } from "../_shared/text-keys.js";

/** Where systemd looks for units, first to last. */
const DIRECTORIES = ["/etc", "/usr/local/lib", "/usr/lib", "/lib"].map(
  (prefix) => `${prefix}/systemd/system`,
);
const TYPE = /\.(service|socket|timer|target|path|mount|automount|swap|slice|device)$/;
const INSTANCE = /(?<=@).+(?=\.\w+$)/;

/** A list of units' full names. As for systemctl, a name without a type is a service's. */
export const unitList = wordList.map((names) => names.map(fullName));

function fullName(name: string): string {
  if (!/^[\w:\\.-]+(@[\w:\\.@-]*)?$/.test(name))
    throw new BuildError(`must hold names of units, not "${name}"`, {
      hint: "give each unit's name, without a directory or a wildcard",
    });
  return TYPE.test(name) ? name : `${name}.service`;
}

/** The units of a system, as its files tell them. */
export class Units {
  private constructor(
    private readonly files: ImageFiles,
    /** The file of each unit, template, alias or init script. */
    private readonly paths: ReadonlyMap<string, string>,
  ) {}

  static async read(files: ImageFiles): Promise<Units> {
    const paths = new Map<string, string>();
    for (const name of await files.list("/etc/init.d"))
      paths.set(`${name.replace(/\.sh$/, "")}.service`, `/etc/init.d/${name}`);
    for (const directory of DIRECTORIES.toReversed()) {
      for (const name of (await files.list(directory)).filter((entry) => TYPE.test(entry))) {
        const path = await files.realPath(`${directory}/${name}`);
        if (path === "/dev/null" ? !paths.has(name) : await files.exists(path))
          paths.set(name, path);
      }
    }
    return new Units(files, paths);
  }

  /** The unit's own name, since systemctl refuses an alias. Undefined if there is no such unit. */
  async resolve(name: string): Promise<string | undefined> {
    const path = this.pathOf(name) ?? (await this.declaring(name));
    if (path === undefined) return undefined;
    const own = basename(path);
    if (!this.paths.has(own)) return name;
    return own.replace("@.", () => `@${INSTANCE.exec(name)?.[0] ?? ""}.`);
  }

  /** Whether a link to /dev/null hides the unit now. */
  async isMasked(name: string): Promise<boolean> {
    for (const directory of DIRECTORIES)
      if (await this.files.stat(`${directory}/${name}`, false))
        return (await this.files.realPath(`${directory}/${name}`)) === "/dev/null";
    return false;
  }

  /** Whether the unit is the spec's own, and not from a package. */
  isLocal(name: string): boolean {
    return /^\/(etc|usr\/local)\//.test(this.pathOf(name) ?? "");
  }

  /** Why a unit cannot start: it is gone, or it is the spec's own and lacks its program. */
  async faultOf(name: string): Promise<string | undefined> {
    const path = this.pathOf(name);
    if (path === undefined) return "a later step has removed it";
    const text = this.isLocal(name) ? ((await this.files.read(path)) ?? "") : "";
    // A condition may skip the unit, and another root or a mount may bring the program.
    if (/^(Condition|Root(Directory|Image)=|RequiresMountsFor=|Bind\w*Paths=)/m.test(text))
      return undefined;
    for (const program of text.match(/(?<=^ExecStart=[@+!:]*)\/[\w./+-]+(?=\s|$)/gm) ?? []) {
      const stats = await this.files.stat(program);
      if (!stats || !(stats.mode & 0o111))
        return `${program} is ${stats ? "not executable" : "missing"}`;
    }
    return undefined;
  }

  /** Whether a link makes another unit start this one. */
  async isWanted(name: string): Promise<boolean> {
    for (const directory of DIRECTORIES)
      for (const entry of await this.files.list(directory))
        if (/\.(wants|requires|upholds)$/.test(entry))
          if (await this.files.stat(`${directory}/${entry}/${name}`, false)) return true;
    return false;
  }

  /** The unit that was likely meant by a name that `resolve` does not know. */
  suggest(name: string): string | undefined {
    const stemOf = (unit: string): string => unit.replace(INSTANCE, "").replace(TYPE, "");
    const names = [...this.paths.keys()];
    const stems = names.map(stemOf);
    const wanted = stemOf(name);
    const stem = stems.find((other) => other === `systemd-${wanted}`) ?? nearest(wanted, stems);
    const matches = names.filter((other) => stemOf(other) === stem);
    const meant = nearest(name, matches) ?? matches[0];
    return meant?.replace("@.", () => `@${INSTANCE.exec(name)?.[0] ?? ""}.`);
  }

  private pathOf(name: string): string | undefined {
    return this.paths.get(name) ?? this.paths.get(name.replace(INSTANCE, ""));
  }

  /** The file that declares an alias. The alias has a link only while its unit is enabled. */
  private async declaring(alias: string): Promise<string | undefined> {
    for (const path of this.paths.values()) {
      const lines = (await this.files.read(path))?.match(/(?<=^Alias=).*/gm) ?? [];
      if (lines.join(" ").split(/\s+/).includes(alias)) return path;
    }
    return undefined;
  }
}
