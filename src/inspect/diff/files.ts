import { isDeepStrictEqual } from "node:util";
import { whenAllEnd } from "../../host/when-all-end.js";
import { pause, type Content } from "../../storage/read/content.js";
import { withContext } from "../image/volumes.js";
import { BATCH, contentsOf, decode, typeOf, type Node } from "../../storage/read/tree.js";

export type Aspect = "type" | "bytes" | "target" | "device" | "mode" | "owner" | "attributes";

/** A path that only one tree has, or at which the two differ. */
export interface Difference {
  readonly path: string;
  readonly before?: Node;
  readonly after?: Node;
  readonly aspects: Aspect[];
}

type Pair = Required<Difference>;

/** Compares two trees. Times are never looked at: files of one size are compared byte by byte. */
export async function compareTrees(
  before: Node | undefined,
  after: Node | undefined,
  signal: AbortSignal,
): Promise<Difference[]> {
  const differences: Difference[] = [];
  const unsure: Pair[] = [];
  for (const difference of pairsOf(before, after)) {
    if (needsReading(difference)) unsure.push(difference);
    else if (differs(difference)) differences.push(difference);
    if (unsure.length === BATCH)
      differences.push(...(await compareBytes(unsure.splice(0), signal)));
  }
  differences.push(...(await compareBytes(unsure, signal)));
  return differences.sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** Returns the pairs that differ in any way. */
async function compareBytes(pairs: readonly Pair[], signal: AbortSignal): Promise<Pair[]> {
  await pause(signal);
  const olds = contentsOf(pairs.map(({ before }) => before));
  const news = contentsOf(pairs.map(({ after }) => after));
  for (const { path, aspects } of pairs) {
    const [old, current] = await whenAllEnd([olds.next(), news.next()]);
    const contentIn = (result: typeof old): Content => (result.value as [Node, Content])[1];
    try {
      if (!(await contentIn(old).equals(contentIn(current), signal))) aspects.unshift("bytes");
    } catch (error) {
      signal.throwIfAborted();
      throw withContext(`cannot compare ${decode(path)}`, error);
    }
  }
  return pairs.filter(differs);
}

function* pairsOf(oldRoot: Node | undefined, newRoot: Node | undefined): Generator<Difference> {
  const pending: Omit<Difference, "aspects">[] = [{ path: "", before: oldRoot, after: newRoot }];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { path, before, after } = next;
    yield { path, before, after, aspects: before && after ? aspectsOf(before, after) : [] };
    const [old, current] = [before?.children, after?.children];
    if (!old && !current) continue;
    for (const name of new Set([...(old?.keys() ?? []), ...(current?.keys() ?? [])]))
      pending.push({ path: `${path}/${name}`, before: old?.get(name), after: current?.get(name) });
  }
}

/** The differences that show without reading the files. */
function aspectsOf(before: Node, after: Node): Aspect[] {
  const type = typeOf(before);
  if (type !== typeOf(after)) return ["type"];
  const aspects: Aspect[] = [];
  if (type === "file" && before.size !== after.size) aspects.push("bytes");
  if (before.target !== after.target) aspects.push(type === "symlink" ? "target" : "device");
  if (before.mode !== after.mode) aspects.push("mode");
  if (before.uid !== after.uid || before.gid !== after.gid) aspects.push("owner");
  if (!isDeepStrictEqual(before.attributes, after.attributes)) aspects.push("attributes");
  return aspects;
}

function needsReading(difference: Difference): difference is Pair {
  const { before, after } = difference;
  if (!before || !after || typeOf(before) !== "file" || typeOf(after) !== "file") return false;
  return before.size === after.size && before.size > 0;
}

function differs({ before, after, aspects }: Difference): boolean {
  return !before || !after || aspects.length > 0;
}
