// An ESLint rule against circles of imports. The usual import/no-cycle ignores imports of types.
import { existsSync, readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import ts from "typescript";

const known = new Map();

/** The project's own files that a file imports, each with the position of its import. */
function importsOf(file, text) {
  if (text === undefined && known.has(file)) return known.get(file);
  const { importedFiles } = ts.preProcessFile(text ?? readFileSync(file, "utf8"));
  const imports = importedFiles
    .filter(({ fileName }) => fileName.startsWith("."))
    .map(({ fileName, pos }) => ({
      pos,
      path: resolve(dirname(file), fileName.replace(/\.js$/, ".ts")),
    }))
    .filter(({ path }) => existsSync(path));
  known.set(file, imports);
  return imports;
}

/** A chain of imports that leads from one file to another, if there is one. */
function chain(from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const { path } of importsOf(from)) {
    const rest = chain(path, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

export default {
  create: (context) => ({
    Program() {
      const { filename, sourceCode, cwd } = context;
      for (const { path, pos } of importsOf(filename, sourceCode.text)) {
        const circle = chain(path, filename)?.map((file) => relative(cwd, file));
        if (!circle) continue;
        const message = `These imports form a circle: ${circle.join(" -> ")}`;
        context.report({ loc: sourceCode.getLocFromIndex(pos), message });
      }
    },
  }),
};
