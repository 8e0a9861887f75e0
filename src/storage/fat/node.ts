import type { BigIntStats } from "node:fs";

/** A file on the host. */
export interface Source {
  readonly path: string;
  readonly stats: BigIntStats;
}

/** A file or directory that is to be on a FAT volume. */
export interface FatNode {
  readonly name: string;
  /** Where a script put it in the image, for messages. */
  readonly shownPath: string;
  readonly attributes: number;
  readonly size: number;
  /** The last change, in seconds since 1970. */
  readonly time: number;
  /** The file on the host that it is made from. */
  readonly source?: Source;
  /** Its place in the order in which the names in the stage were made. */
  readonly made?: bigint;
  /** Its first cluster, if its contents are on the volume already and stay there. */
  cluster?: number;
  /** What a directory holds, by folded name. A file has none. */
  readonly children?: Map<string, FatNode>;
}

/** What a directory holds. It is sorted, so that the same files give the same volume. */
export function childrenOf({ children }: FatNode): FatNode[] {
  return [...(children?.values() ?? [])].sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Every node below `directory`, with its path. A directory comes before what it holds. */
export function* walk(directory: FatNode, path = ""): Generator<[string, FatNode]> {
  for (const node of childrenOf(directory)) {
    yield [`${path}/${node.name}`, node];
    yield* walk(node, `${path}/${node.name}`);
  }
}
