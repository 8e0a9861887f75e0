import ts from "typescript";

/** Lists the names that a program does not use. A name is `Export`, `Export.member` or deeper. */
export function unusedNames(program, sources, moduleName, names) {
  const checker = program.getTypeChecker();
  const used = new Set();
  let module;

  function visit(node) {
    if (ts.isImportDeclaration(node)) {
      if (node.moduleSpecifier.text === moduleName)
        module = checker.getSymbolAtLocation(node.moduleSpecifier);
      return;
    }
    for (const symbol of symbolsAt(checker, node))
      for (const declaration of declarationsOf(checker, symbol)) used.add(declaration);
    ts.forEachChild(node, visit);
  }
  for (const source of sources) visit(program.getSourceFile(source));

  return names.filter((name) => {
    const declarations = declarationsOf(checker, lookUp(checker, module, name));
    return !declarations.some((declaration) => used.has(declaration));
  });
}

/** What a node reads, or fills in if it is a property of an object literal. */
function symbolsAt(checker, node) {
  if (!ts.isIdentifier(node)) return [];
  const { parent } = node;
  const symbols = [checker.getSymbolAtLocation(node)];
  if (ts.isBindingElement(parent))
    symbols.push(checker.getTypeAtLocation(parent.parent).getProperty(node.text));
  if (parent.name === node && ts.isObjectLiteralExpression(parent.parent)) {
    const expected = checker.getContextualType(parent.parent);
    symbols.push(expected?.getNonNullableType().getProperty(node.text));
  }
  return symbols;
}

function declarationsOf(checker, symbol) {
  return (symbol && resolveAlias(checker, symbol).declarations) ?? [];
}

function resolveAlias(checker, symbol) {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

function lookUp(checker, module, name) {
  const [exported, ...members] = name.split(".");
  let symbol = checker.tryGetMemberInModuleExports(exported, module);
  for (const member of members) symbol &&= typeOf(checker, symbol).getProperty(member);
  return symbol;
}

function typeOf(checker, alias) {
  const symbol = resolveAlias(checker, alias);
  const isType = symbol.flags & ts.SymbolFlags.Type;
  return isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
}
