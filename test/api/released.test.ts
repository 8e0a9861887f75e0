// The files in released/ were written for version 0.1.0 and pass with it. If a change here needs
// an edit there, it breaks users' plugins too. names.json lists that version's exports and members.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { execa } from "execa";
import ts from "typescript";
import { buildTest, expect, THOROUGH } from "../support/index.js";
import { unusedNames } from "./usage.js";

const PACKAGE = resolve(".");
const FIXTURES = "test/api/released";

buildTest(
  "code written for the released API still compiles and runs",
  THOROUGH,
  async ({ box }) => {
    expect(existsSync(`${PACKAGE}/dist/src/index.d.ts`), "no typings: run npm run build").toBe(
      true,
    );
    const sources = makeProject(box);
    const program = ts.createProgram(sources, {
      strict: true,
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.NodeNext,
      types: ["node"],
      typeRoots: [resolve("node_modules/@types")],
      verbatimModuleSyntax: true,
    });
    expect(typeErrors(program)).toBe("");

    const released = JSON.parse(readFileSync(`${FIXTURES}/names.json`, "utf8"));
    for (const module of ["vmdb2-ts", "vmdb2-ts/testing"]) {
      const names = Object.entries(released[module]).flatMap(([name, members]) => [
        name,
        ...members.map((member) => `${name}.${member}`),
      ]);
      expect(unusedNames(program, sources, module, names), `unused in ${module}`).toEqual([]);
    }

    program.emit();
    const node = execa({
      cwd: box.directory,
      env: { TMPDIR: box.path("tmp") },
      all: true,
      reject: false,
    });
    const runs = ["harness.js", "program.js"].map((file) => node(process.execPath, [file]));
    const printed = (await Promise.all(runs)).map(({ all }) => all);
    expect(printed).toEqual(["the plugin works", "the program works"]);
  },
);

/** Lays out a user's project, with the package installed, and returns its source files. */
function makeProject(box) {
  cpSync(FIXTURES, box.directory, { recursive: true });
  box.write("package.json", '{ "type": "module" }');
  mkdirSync(box.path("node_modules"));
  symlinkSync(PACKAGE, box.path("node_modules/vmdb2-ts"));
  const names = readdirSync(FIXTURES).filter((name) => name.endsWith(".ts"));
  return names.map((name) => box.path(name));
}

/** The package's typings are checked too, since leaving out an internal name can break them. */
function typeErrors(program) {
  const files = program
    .getSourceFiles()
    .filter(({ fileName }) => !fileName.includes("/node_modules/"));
  const errors = [
    ...program.getOptionsDiagnostics(),
    ...program.getSyntacticDiagnostics(),
    ...files.flatMap((file) => program.getSemanticDiagnostics(file)),
  ];
  return ts.formatDiagnostics(errors, ts.createCompilerHost({}));
}
