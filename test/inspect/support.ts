import { fileURLToPath } from "node:url";
import { execaSync } from "execa";
import { commandEnvironment } from "../../src/host/process/environment.js";
import { nameToBytes } from "../../src/host/files/byte-names.js";

const DESCRIBE_TREE = fileURLToPath(new URL("./describe-tree.py", import.meta.url));

/** Runs a script in the sandbox. What it mounts is gone when it ends. */
export function withMounts(box, script) {
  const options = {
    cwd: box.directory,
    env: commandEnvironment(),
    input: `mkdir -p view\n${script}`,
  };
  return execaSync("unshare", ["--mount", "sh", "-e"], options).stdout;
}

/** The tree that the kernel shows at view/, after the commands in `mount`. */
export function mountedTree(box, mount) {
  return JSON.parse(withMounts(box, `${mount}\npython3 '${DESCRIBE_TREE}' view`));
}

/** The differences of two mounted trees, in the form that `reported` gives. */
export function expected(old, current) {
  const paths = new Set([...Object.keys(old), ...Object.keys(current)]);
  const lines = [...paths].flatMap((path) => {
    const [before, after] = [old[path], current[path]];
    if (!before || !after) return lineOf(Buffer.from(path, "hex"), [before ? "removed" : "added"]);
    const keys = Object.keys(before).filter((key) => before[key] !== after[key]);
    return keys.length
      ? lineOf(Buffer.from(path, "hex"), keys.includes("type") ? ["type"] : keys)
      : [];
  });
  return lines.sort();
}

/** Every file in the JSON of `diff`, whether or not a package explains it. */
export function reported({ files, packages }) {
  return [...files, ...packages.flatMap((each) => each.files)]
    .map(({ path, change, differences }) =>
      lineOf(nameToBytes(path), change === "changed" ? differences : [change]),
    )
    .sort();
}

function lineOf(path, words) {
  return `${path.toString("latin1")}: ${words.toSorted().join(" ")}`;
}

export async function json(box, args, options?) {
  const { status, stdout, stderr } = await box.run([...args, "--json"], options);
  if (!stdout) throw new Error(stderr);
  return { status, ...JSON.parse(stdout) };
}
