import ts from "typescript";

const printer = ts.createPrinter({ removeComments: true });

/** Writes declarations as TypeScript, and collects in `named` the symbols of the types they name. */
export class Signatures {
  named = [];

  constructor(checker) {
    this.checker = checker;
  }

  /** A function, a constant or a member, on one line. */
  ofValue(symbol) {
    const isOptional = symbol.flags & ts.SymbolFlags.Optional;
    const name = isOptional ? `${symbol.name}?` : symbol.name;
    const declared = this.checker.getTypeOfSymbol(symbol);
    const type = isOptional ? declared.getNonNullableType() : declared;
    const [call] = type.getCallSignatures();
    if (!call || type.aliasSymbol)
      return `${name}: ${this.#type(type, symbol.declarations[0].type)}`;
    const result = this.#type(call.getReturnType(), call.declaration.type);
    return `${name}${this.#parameters(call)}: ${result}`;
  }

  /** The name of a generic class or interface, with its type parameters. */
  ofGeneric({ name, typeParameters }) {
    return `${name.text}<${typeParameters.map((node) => this.#print(node)).join(", ")}>`;
  }

  ofConstructor(symbol) {
    const [call] = this.checker.getTypeOfSymbol(symbol).getConstructSignatures();
    return `new ${symbol.name}${this.#parameters(call)}`;
  }

  /** An alias is shown as written, with the comments inside it, unless it takes a constant's type. */
  ofAlias(node) {
    const type = this.checker.getTypeAtLocation(node);
    if (isIndirect(node.type)) return `type ${node.name.text} = ${this.#type(type)};`;
    this.#collect(node);
    return node.getText().replace(/^export /, "");
  }

  #parameters(call) {
    const generics = (call.typeParameters ?? []).map(({ symbol }) =>
      this.#print(symbol.declarations[0]),
    );
    const parameters = call.parameters.map((symbol) => {
      const node = symbol.valueDeclaration;
      const name = parameterName(node);
      const rest = node.dotDotDotToken ? "..." : "";
      const optional = node.questionToken || node.initializer ? "?" : "";
      return `${rest}${name}${optional}: ${this.#type(this.checker.getTypeAtLocation(node), node.type)}`;
    });
    const prefix = generics.length > 0 ? `<${generics.join(", ")}>` : "";
    return `${prefix}(${parameters.join(", ")})`;
  }

  /** The type as it was written, if that tells a reader enough; or else as the compiler sees it. */
  #type(type, written) {
    if (written && !isIndirect(written)) return this.#print(written);
    const flags =
      ts.NodeBuilderFlags.NoTruncation | ts.NodeBuilderFlags.UseAliasDefinedOutsideCurrentScope;
    return this.#print(this.checker.typeToTypeNode(type, undefined, flags));
  }

  #print(node) {
    this.#collect(node);
    const text = printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile());
    return text.replace(/\s+/g, " ").replaceAll("; }", " }");
  }

  #collect(node) {
    if (ts.isTypeReferenceNode(node)) {
      const symbol = node.typeName.symbol ?? this.checker.getSymbolAtLocation(node.typeName);
      if (symbol) this.named.push(symbol);
    }
    ts.forEachChild(node, (child) => this.#collect(child));
  }
}

/** Whether a type is taken from somewhere else, as in `Options["warn"]` or `(typeof LIST)[number]`. */
function isIndirect(node) {
  return ts.isIndexedAccessTypeNode(node) || ts.isTypeQueryNode(node);
}

/** A destructured parameter has no name, so it is called after its type. */
function parameterName({ name, type }) {
  if (ts.isIdentifier(name)) return name.text;
  const typeName = type?.typeName?.text ?? "Options";
  return /Options$|^Pick$/.test(typeName) ? "options" : typeName.toLowerCase();
}
