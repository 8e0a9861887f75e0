import type { Node } from "./tree.js";

export const ACCESS_ACL = "system.posix_acl_access";
export const DEFAULT_ACL = "system.posix_acl_default";

/** What ext and EROFS store as a number at the start of an attribute's name. */
export const PREFIXES: Readonly<Partial<Record<number, string>>> = {
  0: "",
  1: "user.",
  2: ACCESS_ACL,
  3: DEFAULT_ACL,
  4: "trusted.",
  6: "security.",
  7: "system.",
};

const TAGS: Readonly<Partial<Record<number, string>>> = {
  1: "user",
  2: "user",
  4: "group",
  8: "group",
  16: "mask",
  32: "other",
};

export interface AclEntry {
  readonly tag: number;
  readonly permissions: number;
  readonly id: number;
}

/** Whether an entry with this tag is for one user or group, and so has an id. */
export function isNamed(tag: number): boolean {
  return tag === 2 || tag === 8;
}

/** Gives a node an extended attribute. Each filesystem stores ACLs in its own way, so they become text. */
export function addAttribute(node: Node, name: string, value: Buffer, readAcl = kernelAcl): void {
  const isAcl = name === ACCESS_ACL || name === DEFAULT_ACL;
  const text = isAcl ? readAcl(value).map(describe).join() : value.toString("latin1");
  (node.attributes ??= new Map()).set(name, text);
}

/** The form that getxattr gives. */
function kernelAcl(value: Buffer): AclEntry[] {
  return Array.from({ length: (value.length - 4) / 8 }, (_, index) => ({
    tag: value.readUInt16LE(4 + 8 * index),
    permissions: value.readUInt16LE(6 + 8 * index),
    id: value.readUInt32LE(8 + 8 * index),
  }));
}

function describe({ tag, permissions, id }: AclEntry): string {
  const letters = ["r", "w", "x"].map((letter, at) => (permissions & (4 >> at) ? letter : "-"));
  return `${TAGS[tag] ?? tag}:${isNamed(tag) ? id : ""}:${letters.join("")}`;
}
