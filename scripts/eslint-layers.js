// An ESLint rule that keeps imports pointing one way. Its option maps a folder to its parts, lowest
// first. A part may import the parts before it. A file that is not listed is no part of its own.
import { dirname, relative, resolve } from "node:path";

/** The file or folder directly below `folder` that holds `path`. */
function partOf(folder, path) {
  if (!path.startsWith(`${folder}/`)) return undefined;
  const [name, below] = path.slice(folder.length + 1).split("/");
  return { name: name.replace(/\.[jt]s$/, ""), isFolder: below !== undefined };
}

export default {
  meta: { schema: false },
  create(context) {
    const file = relative(context.cwd, context.filename);
    const check = ({ source: node }) => {
      if (!node?.value?.startsWith(".")) return;
      const target = relative(context.cwd, resolve(dirname(context.filename), node.value));
      for (const [folder, parts] of Object.entries(context.options[0])) {
        const [from, to] = [partOf(folder, file), partOf(folder, target)];
        if (!from || !to || from.name === to.name) continue;
        const unlisted = [from, to].find((part) => part.isFolder && !parts.includes(part.name));
        const [own, other] = [parts.indexOf(from.name), parts.indexOf(to.name)];
        if (unlisted)
          context.report({ node, message: `List ${folder}/${unlisted.name} among the layers.` });
        else if (own >= 0 && other > own)
          context.report({ node, message: `In ${folder}, ${from.name} lies below ${to.name}.` });
      }
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ImportExpression: check };
  },
};
