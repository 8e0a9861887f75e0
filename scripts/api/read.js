// Reads the public API from the sources: each export, and each of our types that one leads to.
import ts from "typescript";
import { Signatures } from "./signatures.js";

const KINDS = {
  [ts.SyntaxKind.ClassDeclaration]: "class",
  [ts.SyntaxKind.InterfaceDeclaration]: "interface",
  [ts.SyntaxKind.TypeAliasDeclaration]: "type",
  [ts.SyntaxKind.FunctionDeclaration]: "function",
  [ts.SyntaxKind.VariableDeclaration]: "const",
};

/** `modules` maps import names to source files. An entry with no `module` is not exported. */
export function readApi(modules) {
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, ".");
  const program = ts.createProgram(Object.values(modules), options);
  const checker = program.getTypeChecker();

  const found = new Map();
  for (const [module, path] of Object.entries(modules)) {
    const file = checker.getSymbolAtLocation(program.getSourceFile(path));
    for (const alias of checker.getExportsOfModule(file)) {
      const isValue = !ts.isTypeOnlyExportDeclaration(alias.declarations[0]);
      const symbol = resolveAlias(checker, alias);
      if (!symbol.declarations)
        throw new Error(`${path} exports "${alias.name}", which does not exist`);
      found.set(symbol, { module, isValue });
    }
  }

  // A Map's iterator also visits the types that are added on the way.
  const entries = [];
  for (const [symbol, { module, isValue }] of found) {
    const signatures = new Signatures(checker);
    const entry = describe(checker, signatures, symbol, isValue);
    const named = signatures.named.map((alias) => resolveAlias(checker, alias));
    const uses = new Set(named.filter((other) => other !== symbol && isOurType(other)));
    for (const other of uses) if (!found.has(other)) found.set(other, {});
    entries.push({ ...entry, symbol, module, uses });
  }
  return entries;
}

function describe(checker, signatures, symbol, isValue) {
  const [node] = symbol.declarations;
  const kind = KINDS[node.kind];
  const entry = { ...documented(checker, symbol), kind, members: [] };
  const isNamespace = node.initializer && ts.isObjectLiteralExpression(node.initializer);
  if (kind === "type") return { ...entry, code: signatures.ofAlias(node) };
  if (kind === "function" || (kind === "const" && !isNamespace))
    return { ...entry, code: `${kind} ${signatures.ofValue(symbol)};` };

  const type = isNamespace
    ? checker.getTypeOfSymbol(symbol)
    : checker.getDeclaredTypeOfSymbol(symbol);
  const members = type
    .getProperties()
    .filter(({ declarations }) => isOurs(declarations[0]) && isPublic(declarations[0]))
    .map((member) => ({ ...documented(checker, member), code: signatures.ofValue(member) }));
  if (kind === "class" && isValue)
    return { ...entry, members, code: signatures.ofConstructor(symbol) };
  return {
    ...entry,
    members,
    code: node.typeParameters && `${kind} ${signatures.ofGeneric(node)}`,
  };
}

function documented(checker, symbol) {
  const [node] = symbol.declarations;
  const file = node.getSourceFile();
  const { line } = file.getLineAndCharacterOfPosition(node.getStart());
  return {
    name: symbol.name,
    comment: commentOf(checker, symbol),
    place: `${file.fileName.replace(`${process.cwd()}/`, "")}:${line + 1}`,
  };
}

function commentOf(checker, symbol) {
  const text = ts.displayPartsToString(symbol.getDocumentationComment(checker));
  const deprecated = symbol.getJsDocTags(checker).find(({ name }) => name === "deprecated");
  if (!deprecated) return text;
  return `**Deprecated.** ${ts.displayPartsToString(deprecated.text)} ${text}`.trim();
}

function resolveAlias(checker, symbol) {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

function isOurType({ declarations: [node] = [] }) {
  return node !== undefined && node.kind in KINDS && isOurs(node);
}

function isOurs(node) {
  return !node.getSourceFile().isDeclarationFile;
}

function isPublic(node) {
  const isHidden =
    ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier;
  const isInternal = ts.getJSDocTags(node).some(({ tagName }) => tagName.text === "internal");
  return !isHidden && !isInternal && !node.name.getText().startsWith("#");
}
